"""Pictures and pages of modes, meshes and studies."""
