"""The priority MAC of Ramaprasath (2016), sections 3.1.4, 3.1.8 and 3.1.10."""
