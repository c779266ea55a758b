from .content import text_encoding as text_encoding
from .frames import read_rates as read_rates
from .frames import read_results as read_results
from .wording import counted as counted
from .wording import listed as listed
from .wording import suggestion as suggestion
from .yaml_text import read_yaml as read_yaml
