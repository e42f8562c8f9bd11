import subprocess
import sys


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, mne_harmoni; print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "matplotlib", "pandas", "xarray", "sklearn", "nilearn"} & {
        *loaded
    }
