"""What an SCF object does for its solvent, and the guards against routes that would drop it."""

from nlpbe_core.pbe.scf._cycles import announcing_cycles
from nlpbe_core.pbe.scf._guards import (
    callers,
    module_of,
    refusal,
    refuse_unsolvated_caller,
    refuse_unsolvated_gradient,
    wants_field_in_hcore,
)
from nlpbe_core.pbe.scf._mixins import reduce_by_recipe, restored_scf, with_mixin, without_symmetry
from nlpbe_core.pbe.scf._solvated import (
    Attach,
    attach_afresh,
    keeping_solvent,
    replaced_methods,
    solvated_base,
    solvated_copy,
)
from nlpbe_core.pbe.scf._sync import (
    CONTROL,
    equilibrate_solvent,
    follow_geometry,
    held_field,
    hold_field,
    is_stale,
    note_solved,
    restart_arguments,
    run_if_stale,
    solvent_at,
)

__all__ = [
    "CONTROL", "Attach", "announcing_cycles", "attach_afresh", "callers", "equilibrate_solvent",
    "follow_geometry", "held_field", "hold_field", "is_stale", "keeping_solvent", "module_of",
    "note_solved", "reduce_by_recipe", "refusal", "refuse_unsolvated_caller",
    "refuse_unsolvated_gradient", "replaced_methods", "restart_arguments", "restored_scf",
    "run_if_stale", "solvated_base", "solvated_copy", "solvent_at", "wants_field_in_hcore",
    "with_mixin", "without_symmetry",
]  # fmt: skip
