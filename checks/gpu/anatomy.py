"""What a program that was compiled for a GPU holds, read from XLA's optimised HLO."""

import math
import re
from typing import NamedTuple

import jax
from jaxlib import xla_client

_COMPUTATION = re.compile(r"^(?:ENTRY )?%(\S+) \(.*?\{$(.*?)^\}", re.M | re.S)
_INSTRUCTION = re.compile(r"^ +(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)$", re.M)
_CONTROL = re.compile(r"(?:condition|body|to_apply|\w+_computations?)=(\{.*?\}|\S+)")
_NAME = re.compile(r"%([\w.-]+)")
_LAUNCHES = {"fusion", "custom-call", "sort", "copy"}
_TO_HOST = {"infeed", "outfeed", "send", "recv"}
_ARITHMETIC = {"add", "subtract", "multiply", "divide", "exponential", "log", "sqrt", "power"}


class _Instruction(NamedTuple):
    shape: str
    opcode: str
    operands: str
    attributes: str


class Anatomy(NamedTuple):
    kernels: int  # with those in a loop counted once, and with the copies
    open_loops: int  # of no known length, which wait for the host at each step
    conditionals: int  # which wait for the host too
    constant_conditionals: int
    longest_loop: int  # of those of a known length
    callbacks: int
    memory: int  # bytes of arguments, results and temporaries
    traffic: float  # bytes read and written
    operations: float
    float64_operations: float

    def least_seconds(self, card):
        """Returns the time for one pass through the program, at the card's peak rates."""
        return max(
            self.traffic / card.bandwidth,
            self.operations / card.operations_a_second("float32"),
            self.float64_operations / card.operations_a_second("float64"),
        )


def anatomy_of(program):
    text = program.as_text()
    computations = {
        name: {found[0]: _Instruction(*found[1:]) for found in _INSTRUCTION.findall(body)}
        for name, body in _COMPUTATION.findall(text)
    }
    steps = list(_steps(computations, re.search(r"^ENTRY %(\S+)", text, re.M)[1]))
    lengths = [
        re.search(r'"known_trip_count":\{"n":"(\d+)"', step.attributes)
        for step, _ in steps
        if step.opcode == "while"
    ]
    choices = [(step, others) for step, others in steps if step.opcode == "conditional"]
    layout, (module,) = program.memory_analysis(), program.runtime_executable().hlo_modules()
    # A program with no device gives no `cost_analysis`, but any client can count for it.
    costs = xla_client._xla.hlo_module_cost_analysis(jax.devices("cpu")[0].client, module)
    return Anatomy(
        kernels=sum(step.opcode in _LAUNCHES for step, _ in steps),
        open_loops=lengths.count(None),
        conditionals=len(choices),
        constant_conditionals=sum(
            _is_constant(_NAME.search(step.operands)[1], others) for step, others in choices
        ),
        longest_loop=max((int(found[1]) for found in lengths if found), default=0),
        callbacks=sum(_calls_the_host(step) for step, _ in steps),
        memory=sum(getattr(layout, f"{x}_size_in_bytes") for x in ("argument", "output", "temp")),
        traffic=costs["bytes accessed"],
        operations=costs.get("flops", 0),
        float64_operations=sum(
            math.prod(map(int, re.findall(r"\d+", shape[1])))
            for instructions in computations.values()
            for each in instructions.values()
            if each.opcode in _ARITHMETIC and (shape := re.match(r"f64\[(.*?)\]", each.shape))
        ),
    )


def _steps(computations, name):
    """Yields each instruction outside the kernels, with the instructions of its computation."""
    for step in computations[name].values():
        yield step, computations[name]
        if step.opcode in ("while", "conditional", "call"):
            for called in _NAME.findall(" ".join(_CONTROL.findall(step.attributes))):
                yield from _steps(computations, called)


def _is_constant(name, instructions):
    step = instructions[name]
    operands = _NAME.findall(step.operands)
    return step.opcode != "parameter" and all(_is_constant(x, instructions) for x in operands)


def _calls_the_host(step):
    return step.opcode in _TO_HOST or bool(re.search(r'call_target="\w*callback', step.attributes))
