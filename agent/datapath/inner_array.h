/* Memory that comes and goes in one piece while the programs run: an entry of INNER_ARRAYS. */
#pragma once

#include <stdint.h>

struct inner_array {
	const char *name;
	uint32_t page_size, count;
	const void *first_page; /* NULL: all zero, like the others */
};

/* Replaces the map's entry; with no pages it only deletes it. It blocks. Returns 0 or an errno. */
int inner_array_replace(int map, uint32_t key, struct inner_array pages);
