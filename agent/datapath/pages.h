/* Memory that comes and goes while the programs run: an array of pages, in a map of maps. */
#pragma once

#include <stdint.h>

struct page_array {
	const char *name;
	uint32_t page_size, count;
	const void *first_page; /* NULL: all zero, like the others */
};

/* Replaces the map's entry; with no pages it only deletes it. It blocks. Returns 0 or an errno. */
int pages_install(int map, uint32_t key, struct page_array pages);
