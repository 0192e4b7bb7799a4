"""Fixed-wing and multirotor flight: kinematic, in still air, over flat ground."""
