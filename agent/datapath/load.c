/* Opens the BPF object, sizes its maps, and explains a load that fails. */
#include <errno.h>
#include <malloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "datapath/flows/flows.h"
#include "datapath/maps.h"
#include "datapath/pins/pinned_maps.h"

#define WATCHES_MIN 4096

/* Only the main thread may log. */
static _Thread_local bool capturing;

/* What libbpf said of the load that failed. Each is empty if it said nothing. */
static struct {
	char program[64], map[64];
	char verdict[LOG_LINE_MAX / 2]; /* the verifier's */
	bool in_verifier_log;
} refusal;

/* The verifier's log ends with its verdict, and then with statistics. */
static void note_refusal(const char *line)
{
	if (strstr(line, "BEGIN PROG LOAD LOG")) {
		refusal.in_verifier_log = sscanf(line, "libbpf: prog '%63[^']", refusal.program);
	} else if (!strncmp(line, "processed ", 10) || strstr(line, "END PROG LOAD LOG")) {
		refusal.in_verifier_log = false;
	} else if (refusal.in_verifier_log) {
		snprintf(refusal.verdict, sizeof(refusal.verdict), "%s", line);
	} else if (strstr(line, "failed to create")) {
		sscanf(line, "libbpf: map '%63[^']", refusal.map);
	}
}

static __attribute__((format(printf, 2, 0))) int log_libbpf(enum libbpf_print_level level,
							    const char *format, va_list arguments)
{
	char *text, *rest;

	if (!capturing || level == LIBBPF_DEBUG || vasprintf(&text, format, arguments) < 0)
		return 0;
	for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
		note_refusal(line);
		log_debug("%s", line);
	}
	free(text);
	return 0;
}

void load_capture_messages(void)
{
	capturing = true;
	libbpf_set_print(log_libbpf);
}

/* An (S,G) flow holds one watch itself, so one LAN with the default config needs few in the map. */
static bool needs_many_watches(const struct config *config)
{
	size_t watched = 0;

	for (size_t i = 0; i < config->interface_count; i++) {
		const struct interface_config *lan = &config->interfaces[i];

		if (lan->flow_watch &&
		    (watched++ || config_is_pattern(lan) || lan->flow_watch != FLOW_WATCH_AUTO))
			return true;
	}
	return false;
}

struct pimlatch_bpf *load_prepare(const struct config *config, uint32_t slot_count)
{
	/* libbpf reads the number from a file, and keeps it: later calls cannot fail. */
	int cpus = libbpf_num_possible_cpus();
	struct pimlatch_bpf *bpf = cpus > 0 ? pimlatch_bpf__open() : NULL;

	if (!bpf)
		return NULL;

	maps_size_by_link(bpf, slot_count);
	bpf_map__set_max_entries(
		bpf->maps.watches,
		MAX(needs_many_watches(config) ? config->limits.flows : 0, WATCHES_MIN));
	if (libbpf_probe_bpf_prog_type(BPF_PROG_TYPE_RAW_TRACEPOINT, NULL) != 1) {
		bpf_program__set_autoload(bpf->progs.pimlatch_sent, false);
		bpf_program__set_autoload(bpf->progs.pimlatch_unsent, false);
	}
	bpf_map__set_max_entries(bpf->maps.history, HISTORY_SIZE);
	flows_configure(bpf, config);
	return bpf;
}

void load_release_memory(const struct pimlatch_bpf *bpf)
{
	uintptr_t page = sysconf(_SC_PAGESIZE);
	char *object = (char *)bpf->skeleton->data;
	size_t size = bpf->skeleton->data_sz, before_page = -(uintptr_t)object % page;

	/* They are read-only pages of the binary, so they would come back if they were needed. */
	if (size > before_page)
		madvise(object + before_page, (size - before_page) / page * page, MADV_DONTNEED);
	malloc_trim(0);
}

static bool is_too_old(const char *release)
{
	return strverscmp(release, "6.1") < 0;
}

/* libbpf 1.4 and later hold the place of each map with one. */
static bool lacks_memfd(int error)
{
	int fd = memfd_create("probe", MFD_CLOEXEC);

	if (fd >= 0)
		close(fd);
	return fd < 0 && errno == error && libbpf_probe_bpf_map_type(BPF_MAP_TYPE_ARRAY, NULL) == 1;
}

static const char *load_remedy(int error, const char *release)
{
	if (is_too_old(release))
		return "use Linux 6.1 or later";
	if (strstr(refusal.verdict, "JIT"))
		return "use a kernel with CONFIG_BPF_JIT, and set net.core.bpf_jit_enable to 1";
	if ((error == EPERM || error == ENOSYS) && lacks_memfd(error))
		return "let the seccomp profile allow memfd_create(), which libbpf calls";
	switch (error) {
	case EPERM:
		return "run as root, or with CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN in the initial "
		       "user namespace, and let any seccomp profile allow bpf()";
	case ENOSYS:
		return "use a kernel with CONFIG_BPF_SYSCALL, and let any seccomp profile allow "
		       "bpf()";
	case ENOMEM:
		return "give the agent more memory, or lower limits.flows";
	case EMFILE:
	case ENFILE:
		return "raise the limit on open files";
	default:
		return *refusal.verdict
			       ? "this build is at fault, so build with another clang, and "
				 "report it with the log of `log-level: debug`"
			       : "`log-level: debug` shows what the kernel objects to";
	}
}

const char *load_failure(int error)
{
	static char line[2 * LOG_LINE_MAX];
	char cause[LOG_LINE_MAX];
	struct utsname system = {0};

	if (*refusal.verdict)
		snprintf(cause, sizeof(cause), "the verifier says of %s: %s", refusal.program,
			 refusal.verdict);
	else if (*refusal.map)
		snprintf(cause, sizeof(cause), "the map %s: %s", refusal.map, strerror(error));
	else
		snprintf(cause, sizeof(cause), "%s", strerror(error));
	uname(&system);
	snprintf(line, sizeof(line), "Linux %s refused the BPF programs (%s): %s", system.release,
		 cause, load_remedy(error, system.release));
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
