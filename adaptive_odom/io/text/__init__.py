"""Text files as editors, shells and spreadsheets save them."""

from adaptive_odom.io.text.cells import NUMBER as NUMBER
from adaptive_odom.io.text.lines import read_lines as read_lines
