"""Scene, rays, radio and solver put together into plans."""
