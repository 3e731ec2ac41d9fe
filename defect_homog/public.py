"""Where each public name is defined."""

from defect_homog.api import expand, homogenize, run, sample, solve_fields, solve_two_scale, sweep
from defect_homog.base.errors import ComputationError, InputError
from defect_homog.engines.fields import Fields
from defect_homog.engines.settings import Solver
from defect_homog.engines.two_scale import TwoScale
from defect_homog.estimates.inverse import DefectRate
from defect_homog.material.cell import Cell, Defect
from defect_homog.material.composite import Material
from defect_homog.material.shapes import Ball, Box, Cylinder, Ellipsoid, Polygon
from defect_homog.meshing.settings import Mesh
from defect_homog.methods.closed_forms import Rod
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import Estimate, MonteCarlo
from defect_homog.presentation.result import Result
from defect_homog.presentation.saving import load
from defect_homog.presentation.sweep import Sweep
from defect_homog.study.reading import read_study
from defect_homog.study.schema import Study
