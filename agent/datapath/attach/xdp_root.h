/*
 * The program that a driver runs: it jumps to the one in its map, or passes the frame. Many drivers
 * reset the NIC when they get or lose a program, and some when it is swapped. A change of the map
 * does not reach them.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Returns the program, and sets `map_fd`; or returns -1, with errno set. */
int xdp_root_load(int *map_fd);
/* The ID of the program that it jumps to, or 0. */
uint32_t xdp_root_target(int map_fd);
/* With -1, it jumps to none. */
bool xdp_root_set_target(int map_fd, int program_fd);
