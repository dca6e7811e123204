from ._archive import open_cube as open_cube
from ._archive import save as save
from ._demo import demo_panel as demo_panel
from ._options import ReadOptions as ReadOptions
from ._read import read as read
from ._simulator import simulate as simulate
from ._tidy_writer import write_tidy as write_tidy
