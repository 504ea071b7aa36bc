"""``python -m hep_pileup``."""

from hep_pileup._cli.main import script

if __name__ == "__main__":
    script()
