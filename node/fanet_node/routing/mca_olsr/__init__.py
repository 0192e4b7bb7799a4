"""MCA-OLSR and its baseline MM-OLSR (Garg 2022, chapter 4), on the core of OLSR."""
