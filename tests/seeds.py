"""How many cases the slower random tests draw. NOVA_VNF_TEST_SEEDS=N makes it N for each."""

import os


def seeds(usual):
    return range(int(os.environ.get("NOVA_VNF_TEST_SEEDS", usual)))
