"""The ``pennylane-qbm`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm import QBM, Result, Target, __version__, fit, load
from pennylane_qbm.data.files import KINDS
from pennylane_qbm.data.generated import GENERATED
from pennylane_qbm.data.target import source_of
from pennylane_qbm.engines.registry import METHODS
from pennylane_qbm.model.qbm import FAMILIES
from pennylane_qbm.results import plots, storage
from pennylane_qbm.runtime.workers import reseed

_READING = ("kind", "columns", "key", "header", "bases", "bit_order", "project", "encoding")
_EXAMPLES = """examples:
  pennylane-qbm fit bars-and-stripes --hidden 3
  pennylane-qbm fit spikes.csv --hidden 4 --out model.json --plot model.png
  pennylane-qbm fit ising-chain:2 --hidden 1 --model transverse_ising --method resolvent
  pennylane-qbm sample model.json -n 10 --given 0=1
  pennylane-qbm info model.json"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 1 after an error, or 130 after Ctrl-C; bad usage exits 2."""
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            return args.command(args)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:  # a device's plugin may raise anything
        print(f"pennylane-qbm: error: {error or type(error).__name__}", file=sys.stderr)
        return 1


def _fit(args: argparse.Namespace) -> int:
    target = _target(args)
    family = args.model or _default_family(target, args.method)
    model = getattr(QBM, family)(target.num_wires, args.hidden)
    _check_outputs(args)
    on_device = args.device or args.shots or METHODS[args.method]().needs_circuits
    shared = {"steps": args.steps, "seed": args.seed, "l2": args.l2}
    restarts = args.restarts
    if restarts is None:
        restarts = 1 if on_device or not args.hidden or model.num_weights > 200 else 5
    print(f"data   {args.data}: {str(target)[9:-1]}")
    print(f"model  {family}: {str(model)[6:-1]}", flush=True)
    device = args.device
    if args.wires is not None:
        device = qp.device(args.device or "lightning.qubit", wires=args.wires)
        reseed(device, args.seed)
    try:
        result = fit(model, target, args.method, device, args.shots, restarts=restarts, **shared)
    except Exception as error:
        if args.out and (partial := getattr(error, "result", None)) and partial.history:
            _write(partial, args)
        raise
    print(f"{args.hidden} hidden units:  {_summary(result)}", flush=True)
    _write(result, args)
    if result.status == "interrupted":
        return 130
    if args.hidden:  # convex and classical, so it costs no circuits
        baseline = fit(getattr(QBM, family)(target.num_wires, 0), target, seed=0, l2=args.l2)
        print(f"no hidden units: {_summary(baseline)}")
        return 130 if baseline.status == "interrupted" else 0
    return 0


def _target(args: argparse.Namespace) -> Target:
    options = {name: getattr(args, name) for name in _READING if getattr(args, name) is not None}
    if Path(args.data).expanduser().exists():
        return Target.from_file(args.data, **options)
    name, _, size = args.data.replace("_", "-").partition(":")
    if name not in GENERATED:
        raise FileNotFoundError(
            f"{args.data} is neither a file nor a built-in data set ({', '.join(GENERATED)})."
        )
    if options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} applies to files, not {name}.")
    generate, largest = GENERATED[name]
    if size and not (size.isdecimal() and 1 <= int(size) <= largest):
        raise ValueError(f"The size of {name} must be from 1 to {largest}; got {size!r}.")
    return generate(int(size)) if size else generate()


def _default_family(target: Target, method: str) -> str:
    if source_of(target).is_classical:
        return "classical"
    return "restricted" if method == "variational" else "two_local"


def _check_outputs(args: argparse.Namespace) -> None:
    """Fail before training, not after it."""
    inputs = {Path(path).expanduser().resolve() for path in (args.data, args.bases) if path}
    outputs = [storage.check_writable(path) for path in (args.out, args.plot) if path]
    if len({*inputs, *outputs}) < len(inputs) + len(outputs):
        raise ValueError("--out and --plot must differ from each other and from the data's file.")
    if args.plot:
        formats = plots.pyplot().matplotlib.backend_bases.FigureCanvasBase.get_supported_filetypes()
        if Path(args.plot).suffix[1:].lower() not in formats:
            raise ValueError(f"--plot must end in .png, .pdf, .svg or the like; got {args.plot}.")


def _write(result: Result, args: argparse.Namespace) -> None:
    if args.out:
        result.save(args.out)
    if args.plot:
        plots.pyplot().close(figure := result.plot())
        figure.savefig(Path(args.plot).expanduser(), dpi=150)


def _summary(result: Result) -> str:
    error = f" ± {result.loss_error:.4f}" if result.loss_error else ""
    loss = "not measured" if result.loss is None else f"{result.loss:z.4f}{error} nats"
    text = f"{result.loss_name} {loss} ({len(result.history)} steps, {result.status})"
    is_the_loss = (result.loss_name, result.loss) == ("relative entropy", result.relative_entropy)
    if result.relative_entropy is not None and not is_the_loss:
        text += f"; exact relative entropy {result.relative_entropy:z.4f}"
    return text


def _sample(args: argparse.Namespace) -> int:
    result, given = load(args.result), dict[Any, int]()
    wires = {str(wire): wire for wire in result.model.visible}
    for condition in args.given:
        wire, _, bit = condition.rpartition("=")
        if (
            wire not in wires
            or bit not in ("0", "1")
            or given.setdefault(wires[wire], int(bit)) != int(bit)
        ):
            raise ValueError(
                f"--given must be WIRE=0 or WIRE=1, once for a visible wire; got {condition!r}."
            )
    rows = result.sample(args.n, args.seed, basis=args.basis, given=given)
    np.savetxt(sys.stdout, rows, fmt="%d", delimiter="")
    return 0


def _info(args: argparse.Namespace) -> int:
    result = load(args.result)
    print(f"model   {str(result.model)[6:-1]}\nmethod  {result.method}\nloss    {_summary(result)}")
    for note in result.notes:
        print(f"note    {note}")
    if args.weights:
        for weight, term in zip(result.weights, result.model.terms, strict=True):
            print(f"{weight:+10.5f}  {term}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pennylane-qbm",
        description="Train quantum Boltzmann machines with hidden units.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{fit,sample,info}")

    def command(function: Any, summary: str) -> argparse.ArgumentParser:
        name = function.__name__[1:]
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(command=function)
        return sub

    _fit_arguments(command(_fit, "train a model, and compare it with one without hidden units"))
    add = command(_sample, "print samples of a saved model, one bit string per line").add_argument
    add("result", metavar="FILE", help="a file written by fit --out")
    add("-n", type=int, default=10, help="how many (default: 10)")
    add("--basis", default="Z", help="X, Y or Z, once or for each wire (default: Z)")
    add("--given", nargs="+", action="extend", default=[], metavar="WIRE=BIT", help="fixed bits")
    add("--seed", type=int, help="makes the draw repeatable")
    add = command(_info, "describe a saved model").add_argument
    add("result", metavar="FILE", help="a file written by fit --out")
    add("--weights", action="store_true", help="list every term with its weight")
    return parser


def _fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a data file, bars-and-stripes[:SIDE] or ising-chain[:SITES]")
    add("--hidden", type=int, required=True, metavar="N", help="the number of hidden units")
    add(
        "--model",
        choices=FAMILIES,
        type=lambda name: name.replace("-", "_"),
        help="the family (default: classical for bits; for quantum data two_local, or "
        "restricted under the variational method)",
    )
    add("--method", choices=METHODS, default="exact", help="the gradient (default: exact)")
    add("--device", help="a PennyLane device, such as lightning.qubit")
    add("--wires", type=int, help="the device's number of wires, if it needs one")
    add("--shots", type=int, help="shots per circuit")
    add("--steps", type=int, help="the most steps (default: 2000, or 300 on a device)")
    add("--restarts", type=int, help="random starts (default: 5 for small classical runs, else 1)")
    add("--l2", type=float, default=0.0, help="the strength of an L2 penalty (default: 0)")
    add("--seed", type=int, default=0, help="seeds the starts and the shots (default: 0)")
    add("--out", metavar="FILE", help="save the trained model as JSON")
    add("--plot", metavar="FILE", help="save a figure, such as fit.png (needs matplotlib)")
    add = parser.add_argument_group("reading a file").add_argument
    add("--kind", choices=KINDS, help="what the file holds, if that is ambiguous")
    add("--columns", type=lambda text: text.split(","), help="names, or positions from 0: a,b,c")
    add("--key", help="the entry of a .npz, .mat or JSON file")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is one")
    add("--bases", metavar="FILE", help="the Pauli basis of each row, for tomography shots")
    add("--bit-order", choices=("pennylane", "qiskit"), help="qiskit: the last bit is wire 0")
    add("--project", action="store_true", default=None, help="take the nearest valid state")
    add("--encoding", help="that of a text file, if not UTF-8 or marked")
