"""The self-learning multi-agent classifier, after Konokh, Bohdan and Istomina. See docs/machines.md."""
