"""Other tools' readings of an exported problem."""

import highspy
import pyscipopt

import jdnlp


def exported(problem, folder, kind):
    """The path of a file, which for the kind "pyomo" is what Pyomo writes of `to_pyomo`."""
    if kind == "pyomo":
        path = folder / "by_pyomo.nl"
        jdnlp.to_pyomo(problem).write(str(path))
    else:
        jdnlp.export(problem, path := folder / f"problem.{kind}")
    return path


def in_scip(path, fixed=None):
    """SCIP's model of a file, solved with some variables fixed by name."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/gap": 1e-4, "limits/nodes": 20_000})
    variables = {variable.name: variable for variable in model.getVars()}
    for name, value in (fixed or {}).items():
        model.addCons(variables[name] == value)
    model.optimize()
    return model


def scip_optimum(path, fixed=None):
    """None if the problem is infeasible."""
    model = in_scip(path, fixed)
    assert model.getStatus() in ("optimal", "gaplimit", "infeasible")
    return None if model.getStatus() == "infeasible" else model.getObjVal()


def in_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs
