"""Opens a result's window, and prints its state as JSON ten times a second."""

import json
import sys

import numpy as np

import meshplan
from meshplan.api.result import contents_of
from meshplan.viewer.show import open_window

window = open_window(contents_of(meshplan.load_plan(sys.argv[1])), "loss", off_screen=False)
window.add_captions()
window.add_controls()
model = window.model


def tell(*_):
    actors = window.plotter.renderer.actors
    state = {
        "size": list(window.plotter.window_size),
        "buttons": window.buttons,
        "site": window.pixels_of(model.site_points[0]).tolist(),
        "link": window.pixels_of(model.link_ends[0].mean(axis=0)).tolist(),
        "ground": window.pixels_of(np.array(json.loads(sys.argv[2])) - model.origin).tolist(),
        "shown": {name: bool(layer[0].visibility) for name, layer in window.layers.items()},
        "colouring": window.colouring,
        "limit_db": window.limit_db,
        "limit": actors["limit"].input,
        "told": " ".join(window.told),
        "path": "path" in actors,
    }
    print(json.dumps(state), flush=True)


window.plotter.render_window.SetPosition(0, 0)
window.plotter.iren.initialize()
window.plotter.iren.add_observer("TimerEvent", tell)
window.plotter.iren.create_timer(100)
window.plotter.show()
