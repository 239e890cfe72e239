from . import control as control
from . import examples as examples
from . import plants as plants
from .race import Race as Race
from .race import compare as compare
