#include "datapath/attach/xdp_root.h"

#include <bpf/bpf.h>
#include <unistd.h>

#include "types.h"

static const uint32_t only_key;

/* Each interface has its own, so it is made here and not loaded from the object. */
int xdp_root_load(int *map_fd)
{
	int map = bpf_map_create(BPF_MAP_TYPE_PROG_ARRAY, "xdp_root", sizeof(only_key), sizeof(int),
				 1, NULL);
	/* bpf_tail_call(context, map, 0); return XDP_PASS; */
	const struct bpf_insn code[] = {
		{BPF_LD | BPF_DW /* and BPF_IMM, which is 0 */, BPF_REG_2, BPF_PSEUDO_MAP_FD,
		 .imm = map},
		{0},
		{BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_3, .imm = 0},
		{BPF_JMP | BPF_CALL, .imm = BPF_FUNC_tail_call},
		{BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_0, .imm = XDP_PASS},
		{.code = BPF_JMP | BPF_EXIT},
	};
	/* As for the programs of section "xdp": newer kernels let only the same kind into a map. */
	LIBBPF_OPTS(bpf_prog_load_opts, options, .expected_attach_type = BPF_XDP);

	if (map < 0)
		return -1;

	int root = bpf_prog_load(BPF_PROG_TYPE_XDP, "pimlatch_root", "GPL", code, ARRAY_SIZE(code),
				 &options);

	if (root < 0) {
		close(map);
		return -1;
	}
	*map_fd = map;
	return root;
}

uint32_t xdp_root_target(int map_fd)
{
	uint32_t id;

	return bpf_map_lookup_elem(map_fd, &only_key, &id) ? 0 : id;
}

bool xdp_root_set_target(int map_fd, int program_fd)
{
	if (program_fd < 0)
		return !bpf_map_delete_elem(map_fd, &only_key);
	return !bpf_map_update_elem(map_fd, &only_key, &program_fd, BPF_ANY);
}
