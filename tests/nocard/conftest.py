from tests import nocard

# These need what only the simulation has: its counts, its second card, its stand-ins.
collect_ignore_glob = [] if nocard.is_installed() else ["test_*.py"]
