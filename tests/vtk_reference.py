"""VTK itself, as the reference reader and writer of its formats."""

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkBitArray, vtkStringArray, vtkVariant, vtkVariantArray
from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLDataSetWriter, vtkXMLGenericDataObjectReader

#: The settings of VTK's writers, by name.
VTK_FORMS = {
    "legacy text": {"FileType": 1},
    "legacy binary": {"FileType": 2},
    "legacy 4.2 text": {"FileType": 1, "FileVersion": 42},
    "legacy 4.2 binary": {"FileType": 2, "FileVersion": 42},
    "text": {"DataMode": 0},
    "base64 plain": {"DataMode": 1, "CompressorType": 0},
    "base64 lz4": {"DataMode": 1, "CompressorType": 2, "BlockSize": 16},
    "appended base64 plain": {"CompressorType": 0, "HeaderType": 64},
    "appended base64 lzma": {"CompressorType": 3},
    "appended raw zlib big-endian": {"EncodeAppendedData": False, "ByteOrder": 0, "BlockSize": 16},
    "appended raw lz4": {"EncodeAppendedData": False, "CompressorType": 2, "HeaderType": 64},
}


def write_vtk(grid, material, form):
    """Save a dataset with the cell array "material", behind arrays that a reader must get past. Returns its name."""
    is_image, is_legacy, count = grid.IsA("vtkImageData"), "legacy" in form, len(material)
    notes, names, bits, variants = vtkStringArray(), vtkStringArray(), vtkBitArray(), vtkVariantArray()
    for text in ("made by DAMASK", "", "long " * 20, "longer" * 3000):
        notes.InsertNextValue(text)
    for i in range(count):
        names.InsertNextValue(f"grain {i}")
        bits.InsertNextValue(i % 2)
        variants.InsertNextValue(vtkVariant("some text" if i else 1))
    vectors = numpy_to_vtk(np.ones((count, 2)), deep=True)
    vectors.SetComponentName(1, "second")
    vectors.GetRange(-1)  # which is then saved as metadata
    arrays = {"names": names, "bits": bits, "vectors": vectors} | ({"variants": variants} if is_legacy else {})
    for name, array in (arrays | {"material": numpy_to_vtk(material, deep=True)}).items():
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    notes.SetName("notes")
    grid.GetFieldData().AddArray(notes)

    legacy = vtkStructuredPointsWriter if is_image else vtkUnstructuredGridWriter
    writer = legacy() if is_legacy else vtkXMLDataSetWriter()
    name = "cell.vtk" if is_legacy else "cell.vti" if is_image else "cell.vtu"
    extent = {"WriteExtent": True} if is_image and is_legacy else {}
    for key, value in (VTK_FORMS[form] | extent | {"FileName": name, "InputData": grid}).items():
        getattr(writer, f"Set{key}")(value)
    assert writer.Write()
    return name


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
