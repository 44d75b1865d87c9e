"""The formats of VTK and ParaView.

meshio is not used here. It reads no polygonal data, no LZ4 and only one piece, and drops cells that it does not know.
"""
