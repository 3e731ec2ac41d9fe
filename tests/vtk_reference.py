"""VTK itself, as the reference reader and writer of its formats."""

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader


def read_vtk(path):
    """An XML file's dataset, its points (n, 3), and its point and cell arrays by name."""
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    arrays = {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)).copy()
        for data in (grid.GetPointData(), grid.GetCellData())
        for i in range(data.GetNumberOfArrays())
    }
    return grid, np.array([grid.GetPoint(i) for i in range(grid.GetNumberOfPoints())]), arrays
