import sys

from gkselect.cli import main

sys.exit(main())
