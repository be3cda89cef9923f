"""A backend that cannot run says why, and nothing falls back."""

import subprocess
import sys

import pytest

from nlpbe_core import BackendError, Cavity, InputError, Medium, backend as registry
from nlpbe_core.backend import Backend, get_backend
from nlpbe_core.cli import main
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.backends.stand_in import stand_in_gpu
from tests.molecules import gas_phase


def no_cupy(patch):
    patch.setitem(sys.modules, "cupy", None)


def old_cupy(patch):
    patch.setattr("cupy.__version__", "13.6.0")


def no_driver(patch):
    def zeros(shape):
        raise RuntimeError("cudaErrorInsufficientDriver")

    patch.setattr("cupy.zeros", zeros)


def no_gpu4pyscf(patch):
    patch.setitem(sys.modules, "gpu4pyscf.df.j_engine_3c2e", None)


def old_gpu4pyscf(patch):
    patch.delattr(sys.modules["gpu4pyscf.df.j_engine_3c2e"], "contract_int3c2e_auxvec")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (no_cupy, r"CuPy cannot be loaded.*\[cuda\]"),
        (old_cupy, "CuPy 14 or later"),
        (no_driver, "no usable GPU.*cudaErrorInsufficientDriver.*nvidia-smi"),
        (no_gpu4pyscf, r"gpu4pyscf cannot be loaded.*\[cuda\]"),
        (old_gpu4pyscf, r"gpu4pyscf 1\.8 or later"),
    ],
)
def test_every_route_to_the_gpu_says_why_there_is_none(fault, reason):
    mf = gas_phase()
    with stand_in_gpu() as patch:
        fault(patch)
        for route in (
            lambda: Medium(Cavity([[0, 0, 0]], [3.0]), backend="cuda"),
            lambda: NLPBE(mf.mol, backend="cuda"),
            lambda: NLPBE(mf.mol).set(backend="cuda").kernel(mf.make_rdm1()),
            NLPBE(mf.mol).to_gpu,
            pbe_for_scf(mf).to_gpu,
        ):
            with pytest.raises(BackendError, match=reason):
                route()


def test_using_the_cpu_never_tries_to_import_cupy_or_gpu4pyscf():
    program = """
import sys
class Watcher:
    def find_spec(name, path=None, target=None):
        if name.partition(".")[0] in ("cupy", "cupyx", "gpu4pyscf"):
            sys.exit(f"{name} was asked for")
sys.meta_path.insert(0, Watcher)
import nlpbe_backends.cuda, nlpbe_core.cli, nlpbe_core.io, nlpbe_core.pbe, pyscf
mol = pyscf.M(atom="He", verbose=0)
print(nlpbe_core.pbe.pbe_for_scf(mol.RHF(), nlpbe_core.pbe.NLPBE(mol, ngrids=31)).run().converged)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


def listing(capsys):
    """What `nlpbe backends` says of each name."""
    assert main(["backends"]) == 0
    entries = capsys.readouterr().out.replace("\n ", " ").splitlines()
    return dict(entry.split(maxsplit=1) for entry in entries)


def test_command_lists_what_is_usable_and_why_the_rest_is_not(capsys):
    with stand_in_gpu():
        assert listing(capsys)["cuda"].startswith("usable: CuPy 14.0.0 on a stand-in, 8 GB")
    with stand_in_gpu() as patch:
        no_driver(patch)
        patch.setitem(sys.modules, "pyamgcl", None)
        entries = listing(capsys)
    assert entries["cuda"].startswith("not usable: CuPy finds no usable GPU")
    assert entries["cpu"].startswith("usable: numpy")
    assert "python -m nlpbe_backends.amgcl" in entries["cpu"]


class Minimal(Backend):
    def three_centre(self, mol, auxmol, max_memory):
        return get_backend("cpu").three_centre(mol, auxmol, max_memory)


class Broken(Minimal):
    def __init__(self):
        raise OSError("libvendor.so: cannot open shared object file")


@pytest.fixture
def plug_ins(tmp_path, monkeypatch):
    """A third party's distribution on the path."""
    folder = tmp_path / "plug_ins-1.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: plug-ins\nVersion: 1\n")
    targets = {"minimal": "Minimal", "broken": "Broken", "misspelt": "Minimall"}
    lines = [f"{name} = {__name__}:{target}" for name, target in targets.items()]
    lines += ["foreign = builtins:dict", "absent = no_such_module:Backend"]
    (folder / "entry_points.txt").write_text("\n".join(["[nlpbe.backends]", *lines]))
    monkeypatch.syspath_prepend(tmp_path)
    registry._entry_points.cache_clear()
    yield
    registry._entry_points.cache_clear()
    registry._load.cache_clear()


def test_plug_in_needs_one_method(plug_ins):
    mf, box = gas_phase(), {"length": 10, "ngrids": 27}
    solvent = NLPBE(mf.mol, backend="minimal", **box)
    expected = NLPBE(mf.mol, **box).kernel(mf.make_rdm1())[0]
    assert solvent.kernel(mf.make_rdm1())[0] == pytest.approx(expected, abs=1e-10)
    for lacking in ({"potential": "exact"}, {"potential": "df-eri"}, {"preconditioner": "amg"}):
        with pytest.raises(BackendError, match="Minimal does not supply"):
            solvent.copy().set(**lacking).build()
    with pytest.raises(InputError, match="minimal"):
        get_backend("minimel")


def test_faulty_plug_ins_are_listed_and_spoil_nothing(plug_ins, capsys):
    entries = listing(capsys)
    assert entries["cpu"].startswith("usable")
    for name, reason in [
        ("broken", "libvendor.so"),
        ("misspelt", "Minimall"),
        ("foreign", "must derive from"),
        ("absent", "no_such_module"),
    ]:
        assert entries[name].startswith("not usable")
        assert reason in entries[name]
