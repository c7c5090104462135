"""The LLVM instruction for each node of a graph. Every value is a vector of several sites."""

from pdrlogse.backends.compiled.assembly import DOUBLES, LANES, MASK
from pdrlogse.formulas.graph import Node, Operation
from pdrlogse.formulas.values import Real, Truth, real

# With "contract", a product may fuse with a sum, but nothing is reordered.
_TEMPLATES = {
    Operation.ADD: f"fadd contract {DOUBLES} {{0}}, {{1}}",
    Operation.SUBTRACT: f"fsub contract {DOUBLES} {{0}}, {{1}}",
    Operation.MULTIPLY: f"fmul contract {DOUBLES} {{0}}, {{1}}",
    Operation.DIVIDE: f"fdiv contract {DOUBLES} {{0}}, {{1}}",
    Operation.NEGATE: f"fneg {DOUBLES} {{0}}",
    Operation.ABSOLUTE: f"call {DOUBLES} @llvm.fabs.v{LANES}f64({DOUBLES} {{0}})",
    Operation.SQRT: f"call {DOUBLES} @llvm.sqrt.v{LANES}f64({DOUBLES} {{0}})",
    Operation.LESS: f"fcmp olt {DOUBLES} {{0}}, {{1}}",
    Operation.WHERE: f"select {MASK} {{0}}, {DOUBLES} {{1}}, {DOUBLES} {{2}}",
}


class Instruction(Node):
    """A node that only this back end has. In its template, {0}, {1} … stand for the operands."""

    def __init__(self, template: str, *operands: Node) -> None:
        super().__init__(None, *operands)
        self.template = template


class RealInstruction(Instruction, Real):
    pass


class TruthInstruction(Instruction, Truth):
    pass


def compare(predicate: str, a: Real, b: Real | float) -> Truth:
    """By one of LLVM's predicates."""
    return TruthInstruction(f"fcmp {predicate} {DOUBLES} {{0}}, {{1}}", a, real(b))


def template_of(node: Node) -> str:
    if isinstance(node, Instruction):
        return node.template
    assert node.operation, "the kernel deals with the other kinds of node"
    return _TEMPLATES[node.operation]
