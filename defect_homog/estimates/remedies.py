"""Which key of the study would reduce a part of the error."""

from defect_homog.results.run_data import RunData


def remedy(data: RunData, part: str, table: str) -> str:
    """`table` is the one that asked for the number: "expansion" or "monte_carlo"."""
    study = data.study
    match part:
        case "discretization" if study.cell.image is not None:
            return "raise mesh.resolution"
        case "discretization" if data.facts.singular and study.cell.background is not None:
            return "raise mesh.grading, or mesh.degree"
        case "discretization":
            return "raise mesh.degree" + ", or mesh.resolution" * (study.cell.mesh is None)
        case "supercell":
            return f"add a larger {table}.N"
        case "truncation" if study.expansion and not study.expansion.two_sided and len(study.defects) == 1:
            return "set expansion.two_sided = true"
        case "truncation":
            return (
                "raise expansion.order" if study.expansion and study.expansion.highest_order < 3 else "use monte_carlo"
            )
        case "sampling" if study.monte_carlo and not study.monte_carlo.control_variates:
            return "set monte_carlo.control_variates = true"
        case "sampling":
            return "raise monte_carlo.samples"
        case "solver" if data.facts.stand_in:
            return "lower solver.tolerance, or give the pores a tiny value of your own"
    return "lower solver.tolerance"
