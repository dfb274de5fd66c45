#include "ctl/doctor.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "config/text.h"
#include "linux/interfaces.h"

#define RP_FILTER_STRICT 1

void doctor_check_bpffs(struct findings *findings, bool usable)
{
	if (usable)
		found_ok(findings, "bpffs", "mounted, so forwarding outlives the agent");
	else
		found_warning(findings, "bpffs",
			      "run `mount -t bpf bpf /sys/fs/bpf`; `ip netns exec` hides it, and "
			      "`nsenter --net` does not",
			      "nothing can be pinned, so a restart of the agent stops the stream");
}

void doctor_check_realtime(struct findings *findings, const struct config *config, bool realtime)
{
	if (realtime)
		found_ok(findings, "realtime", "heartbeats get real-time priority");
	else if (config && !config->realtime_priority)
		found_ok(findings, "realtime", "turned off by realtime-priority");
	else
		found_warning(findings, "realtime",
			      "grant CAP_SYS_NICE, and in a container real-time CPU time too; or "
			      "keep the BFD interval at 100ms or more",
			      "no real-time priority, so a busy host delays heartbeats");
}

void doctor_check_stall(struct findings *findings, const struct config *config, nsec_t stall)
{
	const struct interface_config *tightest = NULL;
	nsec_t margin = NEVER;

	/* A heartbeat may be this late before the neighbours give this router up. */
	for (size_t i = 0; config && i < config->interface_count; i++) {
		const struct bfd_config *bfd = &config->interfaces[i].bfd;

		if (bfd->enabled && bfd->interval * (bfd->multiplier - 1) < margin) {
			margin = bfd->interval * (bfd->multiplier - 1);
			tightest = &config->interfaces[i];
		}
	}
	stall -= stall % USEC;
	if (!tightest) {
		found_ok(findings, "stalls", "the worst was %s", duration_text(stall));
		return;
	}

	bool safe = stall <= margin / 2;

	finding_add(findings, safe ? VERDICT_OK : VERDICT_WARNING, "stalls",
		    safe ? NULL
			 : "raise bfd.interval or bfd.multiplier, or expect false takeovers; "
			   "flow-watch keeps gaps short with slow BFD",
		    "the worst was %s, and the BFD timers of %s tolerate %s", duration_text(stall),
		    tightest->pattern, duration_text(margin));
}

static bool holds_socket(unsigned long inode)
{
	DIR *files = opendir("/proc/self/fd");
	bool held = false;
	struct stat file;

	if (!files)
		return false;
	for (const struct dirent *entry; !held && (entry = readdir(files));)
		held = fstatat(dirfd(files), entry->d_name, &file, 0) == 0 &&
		       S_ISSOCK(file.st_mode) && file.st_ino == inode;
	closedir(files);
	return held;
}

/* The word at this place in a line of a /proc table, counted from 0. */
static const char *column_of(const char *line, unsigned place)
{
	for (line += strspn(line, " "); place--; line += strspn(line, " "))
		line += strcspn(line, " ");
	return line;
}

/* For a raw socket, the table gives the protocol as the local port. */
static bool has_foreign_pim_socket(const char *table)
{
	enum {
		LOCAL_ADDRESS = 1,
		INODE = 9
	};
	FILE *file = fopen(table, "re");
	bool found = false;
	char line[256];

	if (!file)
		return false;
	while (!found && fgets(line, sizeof(line), file)) {
		const char *port = strchr(column_of(line, LOCAL_ADDRESS), ':');

		found = port && strtoul(port + 1, NULL, 16) == PROTOCOL_PIM &&
			!holds_socket(strtoul(column_of(line, INODE), NULL, 10));
	}
	fclose(file);
	return found;
}

/* The first of our interfaces that the kernel's multicast routing uses. */
static bool find_routed_interface(const struct config *config, const char *table,
				  char name[INTERFACE_NAME_SIZE])
{
	FILE *file = fopen(table, "re");
	bool found = false;
	char line[256];

	if (!file)
		return false;
	for (bool heading = true; !found && fgets(line, sizeof(line), file); heading = false)
		found = !heading && sscanf(column_of(line, 1), "%15s", name) == 1 &&
			(!config || config_find_interface(config, name));
	fclose(file);
	return found;
}

static void check_daemons(struct findings *findings, const struct config *config)
{
	char name[INTERFACE_NAME_SIZE];
	bool gates = config && config->data_plane == DATA_PLANE_GATE;
	bool routed = find_routed_interface(config, "/proc/net/ip_mr_vif", name) ||
		      find_routed_interface(config, "/proc/net/ip6_mr_vif", name);

	if (gates && routed)
		found_ok(findings, "daemons", "another daemon forwards on %s, as gate mode needs",
			 name);
	else if (gates)
		found_problem(findings, "daemons", "start smcroute, igmpproxy or FRR",
			      "data-plane is gate, but no daemon forwards on these interfaces");
	else if (routed)
		found_problem(findings, "daemons",
			      "take the interface out of that daemon's config, or set `data-plane: "
			      "gate`",
			      "another daemon routes multicast on %s", name);
	else if (has_foreign_pim_socket("/proc/net/raw") ||
		 has_foreign_pim_socket("/proc/net/raw6"))
		found_warning(findings, "daemons",
			      "find it with `ss -wap`, and keep it off pimlatch's interfaces",
			      "another program here speaks PIM");
	else
		found_ok(findings, "daemons", "no other program here speaks PIM");
}

static long read_rp_filter(const char *interface)
{
	char path[PATH_MAX], value[8] = "";

	snprintf(path, sizeof(path), "/proc/sys/net/ipv4/conf/%s/rp_filter", interface);

	FILE *file = fopen(path, "re");

	if (!file)
		return 0;

	long mode = fgets(value, sizeof(value), file) ? strtol(value, NULL, 10) : 0;

	fclose(file);
	return mode;
}

static void check_rp_filter(struct findings *findings, const struct config *config,
			    const struct interfaces *interfaces)
{
	long everywhere = read_rp_filter("all");

	for_each_interface(known, interfaces) {
		const char *name = known->interface.name;

		/* The kernel takes the higher of the two. */
		if ((!config || config_find_interface(config, name)) &&
		    MAX(everywhere, read_rp_filter(name)) == RP_FILTER_STRICT) {
			found_warning(findings, "rp_filter",
				      "set net.ipv4.conf.INTERFACE.rp_filter to 2",
				      "strict on %s: the host drops Register-Stops, and in gate "
				      "mode data, that come by another way than the route back",
				      name);
			return;
		}
	}
	found_ok(findings, "rp_filter", "not strict");
}

static void check_interface(struct findings *findings, const struct interface_config *config,
			    const struct known_interface *known)
{
	const char *name = known->interface.name;
	bool usable = false;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		struct link_status status = interfaces_link_status(known, family);

		usable |= config->families[family] && !addr_is_none(&status.address);
	}
	if (!known->interface.up)
		found_problem(findings, "interface", "bring it up, and check its cable",
			      "%s is down", name);
	else if (!usable)
		found_problem(findings, "interface", "give it an IPv4 or a link-local IPv6 address",
			      "%s has no address", name);
	else
		found_ok(findings, "interface", "%s is up, with MTU %u", name,
			 known->interface.mtu);
}

static void check_interfaces(struct findings *findings, const struct config *config,
			     const struct interfaces *interfaces)
{
	bool *matched = xcalloc(config->interface_count, sizeof(*matched));

	for_each_interface(known, interfaces) {
		const struct interface_config *entry =
			config_find_interface(config, known->interface.name);

		if (entry) {
			matched[entry - config->interfaces] = true;
			check_interface(findings, entry, known);
		}
	}
	for (size_t i = 0; i < config->interface_count; i++)
		if (!matched[i])
			finding_add(findings,
				    config_is_pattern(&config->interfaces[i]) ? VERDICT_WARNING
									      : VERDICT_PROBLEM,
				    "interface", "create it, or correct the name; see `ip link`",
				    "there is no interface %s", config->interfaces[i].pattern);
	free(matched);
}

void doctor_check_network(struct findings *findings, const struct config *config,
			  const struct interfaces *interfaces)
{
	check_daemons(findings, config);
	check_rp_filter(findings, config, interfaces);
	if (config)
		check_interfaces(findings, config, interfaces);
}
