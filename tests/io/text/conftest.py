from tests.io.meters.conftest import tiny as tiny
from tests.io.meters.conftest import write as write
