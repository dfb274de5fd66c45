#include "datapath/pins/pins.h"

#include <bpf/bpf.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "datapath/pins/pinned_maps.h"
#include "policy.h"

#define LAYOUTS_MAX 64

struct pin_format {
	uint32_t version;
	uint32_t unused;
	uint64_t namespace_cookie; /* an ifindex means nothing in any other */
};

static uint64_t namespace_cookie(void)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	uint64_t cookie = 0;
	socklen_t size = sizeof(cookie);

	if (fd >= 0) {
		getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size);
		close(fd);
	}
	return cookie;
}

bool pins_map_info(int fd, struct bpf_map_info *info)
{
	uint32_t size = sizeof(*info);

	memset(info, 0, size);
	return fd >= 0 && !bpf_obj_get_info_by_fd(fd, info, &size);
}

static bool has_shape(int map_fd, uint32_t value_size)
{
	struct bpf_map_info info;

	return pins_map_info(map_fd, &info) && info.key_size == sizeof(uint32_t) &&
	       info.value_size == value_size;
}

uint32_t pins_map_id(int map_fd)
{
	struct bpf_map_info info;

	return pins_map_info(map_fd, &info) ? info.id : 0;
}

static bool read_pinned(const char *directory, const char *name, uint32_t key, void *value,
			uint32_t size)
{
	int fd = bpf_obj_get(path_of(directory, name).text);

	if (fd < 0)
		return false;

	bool found = has_shape(fd, size) && !bpf_map_lookup_elem(fd, &key, value);

	close(fd);
	return found;
}

int pins_get(const struct pins *pins, const char *name)
{
	int fd = pins && !pins->foreign ? bpf_obj_get(path_of(pins->directory, name).text) : -1;

	return fd < 0 ? -1 : fd;
}

static bool make_directory(const char *path)
{
	return !mkdir(path, 0700) || errno == EEXIST;
}

static bool make_directories(const struct pins *pins)
{
	return make_directory(bpffs_root().text) && make_directory(pins->directory) &&
	       make_directory(path_of(pins->directory, "links").text) &&
	       make_directory(path_of(pins->directory, "pages").text);
}

bool pins_put(const struct pins *pins, const char *name, int fd)
{
	/* Links and pages are pinned by another thread than the rest. */
	struct path staged = path_of(pins->directory, strchr(name, '/') ? "staged-link" : "staged");

	unlink(staged.text);
	return make_directories(pins) && !bpf_obj_pin(fd, staged.text) &&
	       !rename(staged.text, path_of(pins->directory, name).text);
}

void pins_drop(const struct pins *pins, const char *name)
{
	if (pins)
		unlink(path_of(pins->directory, name).text);
}

bool pins_restore(const struct pins *pins, const char *name, int map_fd)
{
	int pinned = pins_get(pins, name);
	bool intact = pinned >= 0 ? pins_map_id(pinned) == pins_map_id(map_fd) : errno == EMFILE;

	if (pinned >= 0)
		close(pinned);
	return !intact && pins_put(pins, name, map_fd);
}

bool pins_restore_format(const struct pins *pins)
{
	bool restored = pins_restore(pins, "layouts", pins->layouts_fd);

	return pins_restore(pins, "format", pins->format_fd) || restored;
}

static bool refuse_unknown_format(const struct pins *pins)
{
	log_warning("the pins in %s have an unknown format: starting afresh", pins->directory);
	return false;
}

static bool inherit(struct pins *pins)
{
	struct pin_format format;

	if (!read_pinned(pins->directory, "format", 0, &format, sizeof(format)))
		return refuse_unknown_format(pins);
	if (format.version != PIN_FORMAT_VERSION) {
		log_warning("the pins in %s have format %u, and this release knows format %u: "
			    "starting afresh",
			    pins->directory, format.version, PIN_FORMAT_VERSION);
		return false;
	}
	if (format.namespace_cookie != namespace_cookie()) {
		log_warning("the pins in %s are from another network namespace: starting afresh",
			    pins->directory);
		return false;
	}
	pins->layouts_fd = pins_get(pins, "layouts");
	if (has_shape(pins->layouts_fd, sizeof(struct map_layout))) {
		pins->format_fd = pins_get(pins, "format");
		return true;
	}
	if (pins->layouts_fd >= 0)
		close(pins->layouts_fd);
	return refuse_unknown_format(pins);
}

static bool create(struct pins *pins)
{
	LIBBPF_OPTS(bpf_map_create_opts, sparse, .map_flags = BPF_F_NO_PREALLOC);
	struct pin_format format = {PIN_FORMAT_VERSION, 0, namespace_cookie()};
	uint32_t key = 0;

	pins->format_fd =
		bpf_map_create(BPF_MAP_TYPE_ARRAY, "format", sizeof(key), sizeof(format), 1, NULL);
	pins->layouts_fd = bpf_map_create(BPF_MAP_TYPE_HASH, "layouts", sizeof(key),
					  sizeof(struct map_layout), LAYOUTS_MAX, &sparse);
	return pins->format_fd >= 0 && pins->layouts_fd >= 0 &&
	       !bpf_map_update_elem(pins->format_fd, &key, &format, BPF_ANY);
}

static int open_folder(const char *instance)
{
	return open(bpffs_folder(instance).text, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

bool pins_are_in_use(const char *instance)
{
	int folder = open_folder(instance);

	if (folder < 0)
		return false;

	bool in_use = flock(folder, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK;

	close(folder);
	return in_use;
}

/* Pins that this process may not read, as under a wrong seccomp profile, may well be forwarding. */
static bool are_forbidden(const char *instance)
{
	struct path path = path_of(bpffs_folder(instance).text, "format");

	if (access(path.text, F_OK))
		return false;

	int fd = bpf_obj_get(path.text);

	if (fd >= 0)
		close(fd);
	return fd == -EPERM || fd == -ENOSYS;
}

static bool holds_pins(const struct pins *pins)
{
	return !access(path_of(pins->directory, "format").text, F_OK) ||
	       !access(path_of(pins->directory, "links").text, F_OK);
}

static void lock_folder(struct pins *pins)
{
	if (pins->lock_fd >= 0)
		close(pins->lock_fd);
	pins->lock_fd = open(pins->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (pins->lock_fd >= 0)
		flock(pins->lock_fd, LOCK_SH | LOCK_NB);
}

static bool remove_tree(const char *path);

static bool start_afresh(const struct pins *pins)
{
	remove_tree(pins->directory);
	return pins_put(pins, "layouts", pins->layouts_fd) &&
	       pins_put(pins, "format", pins->format_fd);
}

void pins_replace_foreign(struct pins *pins)
{
	if (!pins->foreign)
		return;
	pins->foreign = false;
	if (!start_afresh(pins))
		log_warning("cannot replace the pins in %s: %s", pins->directory, strerror(errno));
	lock_folder(pins);
}

struct pins *pins_open(const char *instance, struct pin_obstacle *obstacle)
{
	*obstacle = bpffs_probe();
	if (!bpffs_is_mounted())
		return NULL;
	if (are_forbidden(instance)) {
		*obstacle = (struct pin_obstacle){"may not read the pins: leaving them alone",
						  "let any seccomp profile allow bpf()"};
		return NULL;
	}

	struct pins *pins = xcalloc(1, sizeof(*pins));

	memcpy(pins->directory, bpffs_folder(instance).text, sizeof(pins->directory));
	pins->lock_fd = -1;

	bool occupied = holds_pins(pins);

	pins->inherited = occupied && inherit(pins);
	pins->foreign = occupied && !pins->inherited;
	if (pins->inherited || (create(pins) && (pins->foreign || start_afresh(pins)))) {
		lock_folder(pins);
		return pins;
	}
	*obstacle = bpffs_obstacle(errno);
	pins_close(pins);
	if (!occupied)
		pins_remove(instance);
	return NULL;
}

void pins_close(struct pins *pins)
{
	if (!pins)
		return;
	if (pins->format_fd >= 0)
		close(pins->format_fd);
	if (pins->layouts_fd >= 0)
		close(pins->layouts_fd);
	if (pins->lock_fd >= 0)
		close(pins->lock_fd);
	free(pins);
}

/* Unpinning alone would detach it only some time later. */
static void detach_link(const char *path)
{
	int link = bpf_obj_get(path);

	if (link >= 0) {
		bpf_link_detach(link);
		close(link);
	}
}

static int remove_pin(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
	(void)status, (void)walk;
	if (kind == FTW_F)
		detach_link(path);
	return remove(path);
}

static bool remove_tree(const char *path)
{
	return !nftw(path, remove_pin, 4, FTW_DEPTH | FTW_PHYS) || errno == ENOENT;
}

bool pins_remove(const char *instance)
{
	return remove_tree(bpffs_folder(instance).text);
}

static bool is_bookkeeping(const char *name)
{
	return !strcmp(name, "format") || !strcmp(name, "layouts") || !strcmp(name, "links") ||
	       !strcmp(name, "pages");
}

static void prune(const char *directory, pin_filter *wanted, const void *context)
{
	DIR *entries = opendir(directory);

	if (!entries)
		return;
	for (const struct dirent *entry; (entry = readdir(entries));) {
		const char *name = entry->d_name;

		if (*name == '.' || is_bookkeeping(name) || wanted(name, context))
			continue;
		log_info("removing %s/%s, which this agent has no use for", directory, name);
		remove_tree(path_of(directory, name).text);
	}
	closedir(entries);
}

void pins_prune_maps(const struct pins *pins, pin_filter *wanted, const void *context)
{
	prune(pins->directory, wanted, context);
}

void pins_prune_links(const struct pins *pins, pin_filter *wanted, const void *context)
{
	prune(path_of(pins->directory, "links").text, wanted, context);
}

static bool instance_holds(const char *instance, uint32_t ifindex)
{
	struct path directory = bpffs_folder(instance);
	struct interface_links links;
	struct pin_format format;

	return read_pinned(directory.text, "interfaces", ifindex, &links, sizeof(links)) &&
	       read_pinned(directory.text, "format", 0, &format, sizeof(format)) &&
	       format.namespace_cookie == namespace_cookie();
}

bool pins_other_owner(const char *instance, uint32_t ifindex, char owner[NAME_MAX + 1])
{
	DIR *instances = opendir(bpffs_root().text);
	bool found = false;

	if (!instances)
		return false;
	for (const struct dirent *entry; !found && (entry = readdir(instances));) {
		found = entry->d_name[0] != '.' && strcmp(entry->d_name, instance) != 0 &&
			instance_holds(entry->d_name, ifindex);
		snprintf(owner, NAME_MAX + 1, "%s", entry->d_name);
	}
	closedir(instances);
	return found;
}
