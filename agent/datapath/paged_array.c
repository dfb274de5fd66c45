#include "datapath/paged_array.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/memory.h"
#include "datapath/maps.h"
#include "datapath/pins/pins.h"

static size_t page_bytes(const struct paged_array *array)
{
	return (size_t)array->page_items * array->item_size;
}

/* Takes the descriptor. False, with errno set, on failure. */
static bool map_page(struct paged_array *array, int fd)
{
	struct page page = {maps_mmap(fd, page_bytes(array)), fd};

	if (!page.items) {
		close(fd);
		return false;
	}
	array->pages = xreallocarray(array->pages, array->page_count + 1, sizeof(page));
	array->pages[array->page_count++] = page;
	return true;
}

/* User space gets only the ID of a map within a map, and it takes CAP_SYS_ADMIN to open that. */
static struct path pin_name(const struct paged_array *array, uint32_t page)
{
	struct path name;

	snprintf(name.text, sizeof(name.text), "pages/%s%u", array->pin_prefix, page);
	return name;
}

struct installation {
	struct work work;
	struct paged_array *array;
	uint32_t number;
	int fd;
};

/* This waits for an RCU grace period. */
static void install(struct work *work)
{
	struct installation *page = container_of(work, struct installation, work);
	const struct paged_array *array = page->array;

	bpf_map_update_elem(bpf_map__fd(array->map), &page->number, &page->fd, BPF_ANY);
	if (array->datapath->pins)
		pins_put(array->datapath->pins, pin_name(array, page->number).text, page->fd);
}

static void installed(struct work *work)
{
	struct installation *page = container_of(work, struct installation, work);

	page->array->installing--;
	free(page);
}

static void install_soon(struct paged_array *array, uint32_t number)
{
	struct installation *page = xcalloc(1, sizeof(*page));

	*page = (struct installation){
		.array = array, .number = number, .fd = array->pages[number].fd};
	array->installing++;
	workqueue_add(array->datapath->rtnl, &page->work, install, installed);
}

int paged_array_extend(struct paged_array *array)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_MMAPABLE);
	char name[BPF_OBJ_NAME_LEN];

	snprintf(name, sizeof(name), "%.10s_page", bpf_map__name(array->map));

	int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, name, sizeof(uint32_t), array->item_size,
				array->page_items, &options);

	if (fd < 0 || !map_page(array, fd))
		return errno;
	install_soon(array, array->page_count - 1);
	return 0;
}

void paged_array_audit(struct paged_array *array)
{
	const struct pins *pins = array->datapath->pins;

	if (!pins || !array->page_count || array->installing)
		return;

	uint32_t page = array->next_to_audit++ % array->page_count;

	if (access(path_of(pins->directory, pin_name(array, page).text).text, F_OK))
		install_soon(array, page);
}

/* Whether the map has the page that is pinned as the next one, and it could be mapped. */
static bool adopt_page(struct paged_array *array)
{
	uint32_t number = array->page_count, id;
	int fd = pins_get(array->datapath->pins, pin_name(array, number).text);

	if (fd < 0)
		return false;
	if (!bpf_map_lookup_elem(bpf_map__fd(array->map), &number, &id) && id == pins_map_id(fd))
		return map_page(array, fd);
	close(fd);
	return false;
}

void paged_array_adopt(struct paged_array *array)
{
	while (adopt_page(array))
		continue;
	for (uint32_t number = array->page_count;
	     !bpf_map_delete_elem(bpf_map__fd(array->map), &number);)
		number++;
}

void paged_array_close(struct paged_array *array)
{
	for (uint32_t i = 0; i < array->page_count; i++) {
		munmap(array->pages[i].items, page_bytes(array));
		close(array->pages[i].fd);
	}
	free(array->pages);
}
