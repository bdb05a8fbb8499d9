from sppy_cash.cli import launch

raise SystemExit(launch())
