"""Where each public name is defined."""

from defect_homog.api import expand, homogenize, run, sample, solve_fields, solve_two_scale
from defect_homog.errors import ComputationError, InputError
from defect_homog.material.cell import Cell, Defect, Material
from defect_homog.material.shapes import Ball, Box, Cylinder, Ellipsoid, Polygon
from defect_homog.meshing.settings import Mesh
from defect_homog.methods.closed_forms import Rod
from defect_homog.methods.expansion import Expansion
from defect_homog.methods.monte_carlo import Estimate, MonteCarlo
from defect_homog.results.fields import Fields
from defect_homog.results.result import Result
from defect_homog.results.storage import load
from defect_homog.results.two_scale import TwoScale
from defect_homog.study.reading import read_study
from defect_homog.study.schema import Solver, Study
