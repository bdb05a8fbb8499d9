from sppy_cash.cli import main

raise SystemExit(main())
