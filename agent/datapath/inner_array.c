#include "datapath/inner_array.h"

#include <bpf/bpf.h>
#include <unistd.h>

int inner_array_replace(int map, uint32_t key, struct inner_array pages)
{
	/* Nobody maps it, but the flag aligns its values to cache lines. */
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_INNER_MAP | BPF_F_MMAPABLE);

	bpf_map_delete_elem(map, &key);
	if (!pages.count)
		return 0;

	int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, pages.name, sizeof(uint32_t), pages.page_size,
				pages.count, &options);

	if (fd < 0)
		return -fd;

	int error = pages.first_page
			    ? -bpf_map_update_elem(fd, &(uint32_t){0}, pages.first_page, BPF_ANY)
			    : 0;

	if (!error)
		error = -bpf_map_update_elem(map, &key, &fd, BPF_ANY);
	close(fd);
	return error;
}
