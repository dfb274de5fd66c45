/* An array that grows a page at a time. Each page is a map within a map, which the agent maps. */
#pragma once

#include "datapath/internal.h"

/* Set the first five fields. */
struct paged_array {
	struct datapath *datapath;
	const struct bpf_map *map;
	const char *pin_prefix; /* of each page's name in pages/ */
	uint32_t item_size, page_items;
	struct page {
		char *items;
		int fd;
	} *pages;
	uint32_t page_count;
	uint32_t installing; /* pages that the `links` thread has */
	uint32_t next_to_audit;
};

/* Maps the pages that an earlier agent has pinned. */
void paged_array_adopt(struct paged_array *array);
/* Returns 0 or an errno. The programs see the page some milliseconds later. */
int paged_array_extend(struct paged_array *array);
/* Pins the next page again, if somebody has removed its pin. */
void paged_array_audit(struct paged_array *array);
/* The `links` thread must be idle. */
void paged_array_close(struct paged_array *array);

static inline uint32_t paged_array_length(const struct paged_array *array)
{
	return array->page_count * array->page_items;
}

static inline void *paged_array_at(const struct paged_array *array, uint32_t number)
{
	return array->pages[number / array->page_items].items +
	       (size_t)(number % array->page_items) * array->item_size;
}
