"""The ``fit`` command."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm import _checks
from pennylane_qbm.cli import files, graphs
from pennylane_qbm.cli.report import comparison, held_out_score, summary
from pennylane_qbm.data import sampling
from pennylane_qbm.data.target import Target, source_of
from pennylane_qbm.engines.patches import Patches
from pennylane_qbm.engines.registry import METHODS
from pennylane_qbm.losses.registry import LOSSES
from pennylane_qbm.model.qbm import FAMILIES, QBM
from pennylane_qbm.results.result import Result
from pennylane_qbm.runtime.devices import reseed
from pennylane_qbm.training.fit import fit


def run(args: argparse.Namespace) -> int:
    """Train for each number of hidden units, and compare with the model that has none."""
    if args.hidden is None and args.graph is None:
        args.usage_error("--hidden is required, unless --graph is given")
    patches, target = _patches(args), files.read_target(args)
    family, build = _family(target, args)
    models = [build(hidden) for hidden in args.hidden or [None]]
    files.check_outputs(args)
    graphs.check_is_not_written(args)
    print(f"data   {args.data}: {str(target)[9:-1]}")
    target, held_out = _split(target, args)
    results = []
    for model in models:
        print(f"model  {family}: {str(model)[6:-1]}", flush=True)
        results.append(result := _train(model, target, held_out, args))
        _report(f"{len(model.hidden)} hidden units: ", result, held_out)
        files.write_outputs(min(results, key=_rank), args)
        if result.status == "interrupted":
            return 130
    if all(model.hidden for model in models):  # it is trained classically, so it costs no circuits
        options = {"loss": args.loss, "validation": held_out, "seed": 0, "l2": args.l2}
        results.insert(0, baseline := fit(build(0), target, patches or "exact", **options))
        _report("no hidden units:", baseline, held_out)
        if baseline.status == "interrupted":
            return 130
    if len(models) > 1:
        print(f"\n{comparison(results, held_out)}")
    return 0


def _patches(args: argparse.Namespace) -> Patches | None:
    options = {
        name: value
        for name in ("radius", "correct_bias")
        if (value := vars(args)[name]) is not None
    }
    if args.method == "patches":
        return Patches(**options)
    if options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} needs --method patches.")
    return None


def _family(target: Target, args: argparse.Namespace) -> tuple[str, Callable[[Any], QBM]]:
    """What the models are called, and the one with a given number of hidden units."""
    if args.graph is not None:
        return args.graph, partial(graphs.model_on_graph, target, args)
    if args.fields is not None or args.couplings is not None:
        raise ValueError("--fields and --couplings need --graph, which says where they act.")
    family = args.model or _default_family(target, args.method)
    return family, partial(getattr(QBM, family), target.num_wires)


def _default_family(target: Target, method: str) -> str:
    if source_of(target).is_classical:
        return "classical"
    return "restricted" if method == "variational" else "two_local"


def _split(target: Target, args: argparse.Namespace) -> tuple[Target, Target | None]:
    """The data to train on, and that to validate on. Every model gets the same two."""
    if args.validation is None:
        return target, None
    try:
        share = float(args.validation)
    except ValueError:
        if args.bases:
            raise ValueError(
                "--validation cannot be a file together with --bases, which describes DATA alone. "
                "Give a share such as 0.2."
            ) from None
        return target, files.read_file(args.validation, args)
    rng = np.random.default_rng(args.seed)
    share = _checks.positive("--validation, unless it is a file,", share, below=1)
    kept, held = sampling.hold_out(source_of(target), share, rng)
    return Target(kept), Target(held)


def _train(model: QBM, target: Target, held_out: Target | None, args: argparse.Namespace) -> Result:
    restarts, device = args.restarts, args.device
    if restarts is None:
        on_device = args.device or args.shots or METHODS[args.method]().needs_circuits
        restarts = 1 if on_device or not model.hidden or model.num_weights > 200 else 5
    if args.wires is not None:
        device = qp.device(args.device or "lightning.qubit", wires=args.wires)
        reseed(device, args.seed)
    options = {"steps": args.steps, "seed": args.seed, "l2": args.l2, "restarts": restarts}
    options |= {"loss": args.loss, "validation": held_out}
    try:
        return fit(model, target, _patches(args) or args.method, device, args.shots, **options)
    except Exception as error:
        if args.out and (so_far := getattr(error, "result", None)) and so_far.history:
            files.write_outputs(so_far, args)
        raise


def _report(title: str, result: Result, held_out: Target | None) -> None:
    score = f"; held-out log-likelihood {held_out_score(result, held_out)}" if held_out else ""
    print(f"{title} {summary(result)}{score}", flush=True)


def _rank(result: Result) -> float:
    """The best model is the one that is saved: on the validation data, if there is any."""
    loss = result.loss if result.validation_loss is None else result.validation_loss
    return np.inf if loss is None else loss


def _numbers(text: str) -> list[int]:
    try:
        return list(dict.fromkeys(int(part) for part in text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like 3 or 2,4,8; got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of ``fit``."""
    add = parser.add_argument
    add("data", metavar="DATA", help="a data file, bars-and-stripes[:SIDE] or ising-chain[:SITES]")
    add(
        "--hidden",
        metavar="N[,N...]",
        type=_numbers,
        help="the number of hidden units; several, such as 2,4,8, are compared in a table",
    )
    parser.set_defaults(usage_error=parser.error)
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument(
        "--model",
        choices=FAMILIES,
        type=lambda name: name.replace("-", "_"),
        help="the family (default: classical for bits; for quantum data two_local, or "
        "restricted under the variational method)",
    )
    shape.add_argument(
        "--graph",
        metavar="SHAPE|FILE",
        help="couple only the wires along a chain, a ring, grid:ROWSxCOLUMNS, all (every pair) or "
        "the edges in a file, one pair of wires per line",
    )
    add("--fields", help="the letters on each wire of --graph (default: Z for bits, else XZ)")
    add("--couplings", help="the pairs of letters on each edge, such as XX,YY,ZZ (default: ZZ)")
    add("--method", choices=METHODS, default="exact", help="the gradient (default: exact)")
    add("--radius", type=float, help="how far a patch reaches: 1, 1.5, 2, ... (default: 2)")
    add(
        "--correct-bias",
        action="store_true",
        default=None,
        help="subtract the estimated bias of the patches from the weights",
    )
    add(
        "--loss",
        choices=LOSSES,
        type=lambda name: name.replace("-", "_"),
        help="what to minimise (default: the method's own loss)",
    )
    add(
        "--validation",
        metavar="SHARE|FILE",
        help="data to score and stop early on: a share of DATA such as 0.2, or another file",
    )
    add("--device", help="a PennyLane device, such as lightning.qubit")
    add("--wires", type=int, help="the device's number of wires, if it needs one")
    add("--shots", type=int, help="shots per circuit")
    add("--steps", type=int, help="the most steps (default: 2000, or 300 on a device)")
    add("--restarts", type=int, help="random starts (default: 5 for small classical runs, else 1)")
    add("--l2", type=float, default=0.0, help="the strength of an L2 penalty (default: 0)")
    add("--seed", type=int, default=0, help="seeds the starts and the shots (default: 0)")
    add("--out", metavar="FILE", help="save the trained model as JSON")
    add("--plot", metavar="FILE", help="save a figure, such as fit.png (needs matplotlib)")
    files.add_reading_arguments(parser)
