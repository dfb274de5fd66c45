/* Opens the BPF object, sizes its maps, and explains a load that fails. */
#include <errno.h>
#include <string.h>
#include <sys/utsname.h>

#include "datapath/flows.h"
#include "datapath/pinned_maps.h"

/* Only the main thread may log. */
static _Thread_local bool capturing;

static __attribute__((format(printf, 2, 0))) int log_libbpf(enum libbpf_print_level level,
							    const char *format, va_list arguments)
{
	char *text, *rest;

	if (!capturing || level == LIBBPF_DEBUG || !log_enabled(LEVEL_DEBUG) ||
	    vasprintf(&text, format, arguments) < 0)
		return 0;
	for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
		log_debug("%s", line);
	free(text);
	return 0;
}

void load_capture_messages(void)
{
	capturing = true;
	libbpf_set_print(log_libbpf);
}

struct pimlatch_bpf *load_prepare(const struct config *config, uint32_t slot_count)
{
	struct pimlatch_bpf *bpf = pimlatch_bpf__open();

	if (!bpf)
		return NULL;

	struct bpf_map *by_link[] = {
		bpf->maps.interfaces, bpf->maps.gates,	bpf->maps.neighbors,
		bpf->maps.policies,   bpf->maps.alarms, bpf->maps.rate_states,
	};

	for (size_t i = 0; i < ARRAY_SIZE(by_link); i++)
		bpf_map__set_max_entries(by_link[i], slot_count);
	flows_configure(bpf, config);
	return bpf;
}

const char *load_failure(int error)
{
	static char line[LOG_LINE_MAX];
	struct utsname system = {0};
	const char *remedy;

	switch (error) {
	case EPERM:
		remedy = "run as root, or with CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN in the "
			 "initial "
			 "user namespace, and let any seccomp profile allow bpf()";
		break;
	case ENOSYS:
		remedy = "use a kernel with CONFIG_BPF_SYSCALL, and let any seccomp profile allow "
			 "bpf()";
		break;
	case ENOMEM:
		remedy = "give the agent more memory, or lower limits.flows";
		break;
	default:
		remedy = "use Linux 6.1 or later, with CONFIG_BPF_JIT; `log-level: debug` shows "
			 "what "
			 "the kernel objects to";
	}
	uname(&system);
	snprintf(line, sizeof(line), "Linux %s refused the BPF programs (%s): %s", system.release,
		 strerror(error), remedy);
	return line;
}

const char *datapath_probe(void)
{
	struct config_error ignored;
	struct config *defaults =
		config_from_names((const char *[]){"lan", NULL}, (const char *[]){NULL}, &ignored);

	load_capture_messages();

	struct pimlatch_bpf *bpf = load_prepare(defaults, 1);
	int error = errno;

	if (bpf) {
		pinned_maps_free(pinned_maps_prepare(bpf->obj, NULL));
		error = -pimlatch_bpf__load(bpf);
	}
	pimlatch_bpf__destroy(bpf);
	config_free(defaults);
	return error ? load_failure(error) : NULL;
}
