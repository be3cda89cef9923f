"""Files in and out. Every reader raises `InputError` with the file, the line and the cause."""

from nlpbe_core.io._bonds import geometry_problem as geometry_problem
from nlpbe_core.io._checkpoint import read_checkpoint
from nlpbe_core.io._formats import (
    FORMATS as FORMATS,
    Frame as Frame,
    Request as Request,
    chosen_frame as chosen_frame,
    detect_format as detect_format,
)
from nlpbe_core.io._geometry import Geometry, check_size as check_size
from nlpbe_core.io._maps import MAP_UNITS as MAP_UNITS, write_cube, write_dx
from nlpbe_core.io._plots import (
    check_picture_name as check_picture_name,
    new_figure as new_figure,
    plot_solution as plot_solution,
    save_figure as save_figure,
    write_plot,
)
from nlpbe_core.io._pqr import PointCharges, read_pqr
from nlpbe_core.io._settle import with_defaults as with_defaults, with_flags as with_flags
from nlpbe_core.io._text import (
    FilePath as FilePath,
    TextFile as TextFile,
    atomic_write as atomic_write,
    check_outputs as check_outputs,
    file_name as file_name,
    plain_text as plain_text,
    quoted as quoted,
    read_text as read_text,
    spreadsheet_text as spreadsheet_text,
)
from nlpbe_core.io._wavefunction import (
    LOWEST_SPIN_NOTE as LOWEST_SPIN_NOTE,
    MAX_FUNCTIONS as MAX_FUNCTIONS,
    Wavefunction,
)
from nlpbe_core.io.cube import Cube, CubeSolute, read_cube
from nlpbe_core.io.fchk import read_fchk
from nlpbe_core.io.molden import read_molden
from nlpbe_core.io.structures import (
    MOST_XTB_ATOMS as MOST_XTB_ATOMS,
    Conformer as Conformer,
    Ensemble as Ensemble,
    XtbSurface as XtbSurface,
    bonds_in as bonds_in,
    distinct_minima as distinct_minima,
    ensemble_from as ensemble_from,
    ensemble_of as ensemble_of,
    has_xtb as has_xtb,
    hydrogen_bonds as hydrogen_bonds,
    keeps_bonds as keeps_bonds,
    lewis_smiles as lewis_smiles,
    parsed as parsed,
    read_mol2,
    read_pdb,
    read_sdf,
    read_smiles,
    smiles_atoms as smiles_atoms,
    smiles_frame as smiles_frame,
    smiles_list as smiles_list,
    smiles_of as smiles_of,
)
from nlpbe_core.io.xyz import read_xyz

# The public names. Those imported with `as` are only for nlpbe's other packages.
__all__ = [
    "Cube",
    "CubeSolute",
    "Geometry",
    "PointCharges",
    "Wavefunction",
    "read_checkpoint",
    "read_cube",
    "read_fchk",
    "read_mol2",
    "read_molden",
    "read_pdb",
    "read_pqr",
    "read_sdf",
    "read_smiles",
    "read_xyz",
    "write_cube",
    "write_dx",
    "write_plot",
]
