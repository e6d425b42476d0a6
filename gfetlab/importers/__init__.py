"""From other programs' tables to measurements (`contents`), and on to analysed devices."""
