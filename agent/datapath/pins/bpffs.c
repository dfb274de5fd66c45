#include "datapath/pins/bpffs.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

/* A container needs another place: the default AppArmor profiles deny writes under /sys/fs. */
static const char *mount_point(void)
{
	const char *chosen = getenv("PIMLATCH_BPFFS");

	return chosen && *chosen ? chosen : "/sys/fs/bpf";
}

struct path bpffs_root(void)
{
	return path_of(mount_point(), "pimlatch");
}

struct path bpffs_folder(const char *instance)
{
	return path_of(bpffs_root().text, instance);
}

bool bpffs_is_mounted(void)
{
	struct statfs filesystem;

	return !statfs(mount_point(), &filesystem) && filesystem.f_type == BPF_FS_MAGIC;
}

/* The folder in which an agent's first write would be. */
static struct path first_written(void)
{
	struct path root = bpffs_root();

	return access(root.text, F_OK) ? path_of(mount_point(), "") : root;
}

static const char *remedy_for(int error)
{
	if (error == EROFS)
		return "mount it writable; under systemd, create its folder pimlatch in "
		       "ExecStartPre and name that in ReadWritePaths, as the shipped unit does";
	if (error != EACCES && error != EPERM)
		return "remove the cause, and start the agent again";
	/* AppArmor judges the write, but not this question about it. */
	if (!faccessat(AT_FDCWD, first_written().text, W_OK | X_OK, AT_EACCESS))
		return "a security profile such as AppArmor's denies it; in a container, mount the "
		       "host's /sys/fs/bpf at /bpf, and set PIMLATCH_BPFFS=/bpf";
	return "let this user enter the BPF file system, and own the folder pimlatch in it";
}

struct pin_obstacle bpffs_obstacle(int error)
{
	struct pin_obstacle obstacle;

	if (bpffs_is_mounted()) {
		obstacle.remedy = remedy_for(error);
		snprintf(obstacle.cause, sizeof(obstacle.cause), "cannot write in %.128s: %s",
			 bpffs_root().text, strerror(error));
	} else {
		obstacle.remedy =
			"mount one there with `mount -t bpf bpf`, or give a container the "
			"host's; `ip netns exec` hides it, and `nsenter --net` does not";
		snprintf(obstacle.cause, sizeof(obstacle.cause), "no BPF file system at %.128s",
			 mount_point());
	}
	return obstacle;
}

struct pin_obstacle bpffs_probe(void)
{
	struct path probe = path_of(first_written().text, "+XXXXXX"); /* no instance's name */

	if (!bpffs_is_mounted() || !mkdtemp(probe.text))
		return bpffs_obstacle(errno);
	rmdir(probe.text);
	return (struct pin_obstacle){0};
}
