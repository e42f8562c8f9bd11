"""Run the command as ``python -m mne_harmoni``."""

from .cli import main

raise SystemExit(main())
