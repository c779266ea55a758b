# SHIM
from placement.networks.inventory import in_service as in_service
