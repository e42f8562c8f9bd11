import subprocess
import sys
from pathlib import Path

import mne_harmoni


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, mne_harmoni; print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "matplotlib", "pandas", "xarray", "sklearn", "nilearn"} & {
        *loaded
    }


def test_no_private_folder_is_a_drawer():
    root = Path(mne_harmoni.__file__).parent
    sizes = [len([*folder.glob("*.py")]) for folder in root.glob("_[a-z]*/")]
    assert 0 < max(sizes) <= 12
