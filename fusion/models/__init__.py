"""From equations to symbolic process and sensor models, and the programs that step them."""
