import json
import os
import subprocess
import sys

from tests.support import ROOT

LOADED = """
import json, sys, numba, cosim
from cosim.placement.warm_up import load_kernels

def loaded():
    return sorted(
        f"{name}.{kernel.__name__}{signature}"
        for name, module in list(sys.modules.items()) if name.startswith(("cosim", "optimizer"))
        for kernel in vars(module).values() if isinstance(kernel, numba.core.dispatcher.Dispatcher)
        for signature in kernel.signatures if kernel.__module__ == name
    )

scenario = cosim.load_scenario("highway", {"sampling.instances": 20})
load_kernels(scenario)
ahead = loaded()
cosim.run(scenario)
print(json.dumps([ahead, loaded()]))
"""


def test_a_run_needs_the_kernels_that_were_loaded_for_it_and_no_others():
    ahead, after = json.loads(subprocess.check_output([sys.executable, "-c", LOADED], cwd=ROOT))
    assert ahead == after != []
    assert not [name for name in after if "bracket" in name or "reduc" in name]


def test_collecting_traffic_imports_nothing_heavy():
    program = "import sys, cosim.instances.site_traffic; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert not {"numba", "scipy", "shapely"} & set(loaded)


COLD = """
import cosim
from cosim.placement.warm_up import load_kernels
from optimizer.assignment.matching import _match
from optimizer.links.feasibility import _fill_masks

load_kernels(cosim.load_scenario("highway"))
print(*(len(kernel.stats.cache_hits) for kernel in (_fill_masks, _match)))
"""


def test_a_first_run_compiles_in_two_processes(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", COLD], cwd=ROOT, env=environment)
    assert output.split() == [b"0", b"1"]  # The second kernel came from the other process.
