"""Hide the heights of real cities, plan, and build each plan in the true city.

DATA is a folder with the files that benchmarks/cities.py names. The city under test is left out of
the prior. docs/heights.md has the results.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from benchmarks.cities import FILES, buildings_of, fitted_prior

import meshplan
from meshplan.scene import height_model
from meshplan.scene.heights import guessed_tops_m

# The middle and the side of each area, in the city's own metres; its cells; and its gNBs.
AREAS = [
    ("Suzhou", 0, 0, 700, 4, 25),
    ("Suzhou", -500, 600, 700, 4, 25),
    ("Suzhou", 500, -700, 700, 4, 25),
    ("Lower Manhattan", 100, 0, 700, 4, 25),
    ("Barcelona", 0, 0, 700, 4, 25),
    ("Delft", 0, 0, 200, 2, 6),
]
SHARES_KNOWN = (0.0, 0.1, 0.1, 0.1)  # Each with its own seed.
MAST_M, ROUNDS, ROWS = 3, 3, 25


@dataclass(frozen=True)
class Trial:
    name: str
    buildings: gpd.GeoDataFrame
    area: gpd.GeoDataFrame
    grid_m: float
    sites: int

    def scene(self, height_m: pd.Series) -> meshplan.Scene:
        table = self.buildings[["id", "building", "geometry"]].assign(height=height_m)
        return meshplan.load_scene(table, area=self.area)

    def plan(self, scene: meshplan.Scene, survey: pd.DataFrame | None = None) -> meshplan.Plan:
        return meshplan.plan(scene, sites=self.sites, grid_m=self.grid_m, survey=survey)

    def delivered(self, plan: meshplan.Plan, truth: meshplan.Scene) -> float:
        roofs_m = self.buildings.set_index("id")["true_m"][plan.gnbs["building"]].to_numpy()
        built = plan.gnbs[["id", "geometry"]].assign(height_m=roofs_m + MAST_M)
        return meshplan.coverage(truth, built, grid_m=self.grid_m).coverage or 0.0

    def hidden_m(self, share: float, seed: int) -> pd.Series:
        shown = np.random.default_rng(seed).permutation(len(self.buildings)) < share * len(
            self.buildings
        )
        return self.buildings["true_m"].where(shown)


def trials(data: Path, only: str) -> Iterator[Trial]:
    for city, x, y, side_m, grid_m, sites in AREAS:
        if only in city:
            height_model.PRIOR = fitted_prior(data, without=city)
            table = buildings_of(data, city)
            # The few heights that the map lacks are estimated from all the rest.
            true_m = table["known_m"].fillna(pd.Series(height_model.HeightModel(table).median_m))
            table = table.assign(
                id=table.index.astype(str), building=table["kind"], true_m=true_m.round(1)
            )
            box = shapely.box(x - side_m / 2, y - side_m / 2, x + side_m / 2, y + side_m / 2)
            area = gpd.GeoDataFrame(geometry=[box], crs=table.crs)
            yield Trial(f"{city} {x},{y}", table, area, grid_m, sites)


def one_guess_m(trial: Trial, known_m: pd.Series) -> pd.Series:
    """The baseline: the median of the known heights or else 12 m, and less for small things."""
    usual_m = known_m.median() if known_m.count() >= max(20, 0.1 * len(known_m)) else 12.0
    return known_m.fillna(pd.Series(guessed_tops_m(trial.buildings, usual_m)))


def estimates(data: Path, _: str) -> None:
    print(f"Fitted to every city: {fitted_prior(data)}")
    print("RMS error of the log height (one guess, the model), and the share in its 90% interval")
    for city in FILES:
        height_model.PRIOR, table, told = fitted_prior(data, city), buildings_of(data, city), []
        for share in (0.0, 0.1):
            shown = np.random.default_rng(0).random(len(table)) < share
            model = height_model.HeightModel(table.assign(known_m=table["known_m"].where(shown)))
            errors = np.log(table["known_m"] / model.median_m)[~shown].dropna()
            usual_m = table["known_m"][shown].median() if share else 12.0
            plain = np.log(table["known_m"][errors.index] / usual_m)
            inside = np.mean(errors.abs() < 1.645 * model.spread[errors.index])
            rms = [np.sqrt(np.mean(it**2)) for it in (plain, errors)]
            told.append(f"{share:.0%} known: {rms[0]:.2f}, {rms[1]:.2f}, {inside:.0%}")
        print(f"  {city}: {'; '.join(told)}", flush=True)


def promises(data: Path, only: str) -> None:
    rows = []
    for trial in trials(data, only):
        truth = trial.scene(trial.buildings["true_m"])
        for seed, share in enumerate(SHARES_KNOWN):
            known_m = trial.hidden_m(share, seed)
            plain, plan = (
                trial.plan(trial.scene(m)) for m in (one_guess_m(trial, known_m), known_m)
            )
            shares = {
                "baseline_promised": plain.coverage,
                "baseline": trial.delivered(plain, truth),
                "stated": plan.coverage,
                **{key: plan.summary["uncertainty"][key] for key in ("expected", "low", "high")},
                "delivered": trial.delivered(plan, truth),
            }
            points = {key: round(100 * value, 1) for key, value in shares.items()}
            rows.append({"known": share, "city": trial.name.rpartition(" ")[0], **points})
            print(trial.name, share, points, flush=True)
    table = pd.DataFrame(rows).eval(
        "gain = delivered - baseline\nmiss = abs(expected - delivered)\nwidth = high - low\n"
        "held = (low <= delivered) & (delivered <= high)"
    )
    print(table.groupby(["known", "city"]).mean().round(2).to_string())
    print(table.drop(columns="city").groupby("known").mean().round(2).to_string())
    print(table.groupby("known")[["miss", "width"]].max().add_prefix("worst_").round(2))


def surveys(data: Path, only: str) -> None:
    for trial in trials(data, only):
        truth, true_m = (
            trial.scene(trial.buildings["true_m"]),
            trial.buildings.set_index("id")["true_m"],
        )
        best = trial.plan(truth).coverage
        for seed, share in enumerate(SHARES_KNOWN[:2]):
            scene, survey, told = trial.scene(trial.hidden_m(share, seed)), None, []
            for _ in range(ROUNDS + 1):
                plan = trial.plan(scene, survey)
                expected = plan.summary["uncertainty"]["expected"]
                told.append(f"{expected:.1%}/{trial.delivered(plan, truth):.1%}")
                with TemporaryDirectory() as folder:
                    survey = pd.read_csv(plan.save(folder) / "survey.csv", dtype={"building": str})
                first = survey.index[survey["height_m"].isna()][:ROWS]
                survey.loc[first, "height_m"] = true_m[survey["building"][first]].to_numpy()
            print(
                f"{trial.name}, {share:.0%} known, expected/delivered:",
                *told,
                f"best {best:.1%}",
                flush=True,
            )


def main() -> None:
    parts = {part.__name__: part for part in (estimates, promises, surveys)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--city", default="", help="only the areas in this city")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for name in asked.parts or parts:
        parts[name](asked.data, asked.city)


if __name__ == "__main__":
    main()
