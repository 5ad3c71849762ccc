"""What a mode gives and takes: datagrams, their order, their times and their counts."""
