#include "ctl/doctor/doctor.h"

#include <dirent.h>
#include <limits.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "config/text.h"
#include "datapath/attach/hook_choice.h"
#include "linux/addresses.h"
#include "linux/interfaces.h"
#include "linux/netfilter.h"
#include "linux/procfs.h"

#define RP_FILTER_STRICT 1
#define INODE_COLUMN 9
/* A running agent does this in its loop. */
#define NETFILTER_PATIENCE (20 * MSEC)

void doctor_check_bpffs(struct findings *findings, const struct pin_obstacle *obstacle)
{
	if (!obstacle->remedy)
		found_ok(findings, "bpffs",
			 "mounted and writable, so forwarding outlives the agent");
	else
		found_warning(findings, "bpffs", obstacle->remedy,
			      "%s; nothing can be pinned, so upgrades and restarts are not hitless",
			      obstacle->cause);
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

static bool is_foreign_pim_socket(const char *line, void *context UNUSED)
{
	return procfs_local_port(line) == PROTOCOL_PIM &&
	       !holds_socket(strtoul(procfs_column(line, INODE_COLUMN), NULL, 10));
}

/* One of our interfaces that the kernel's multicast routing uses. */
struct routed_interface {
	const struct config *config;
	char name[INTERFACE_NAME_SIZE];
};

static bool is_ours(const char *line, void *context)
{
	struct routed_interface *found = context;

	return sscanf(procfs_column(line, 1), "%15s", found->name) == 1 &&
	       (!found->config || config_find_interface(found->config, found->name));
}

static void check_daemons(struct findings *findings, const struct config *config)
{
	struct routed_interface found = {.config = config};
	const char *name = found.name;
	bool gates = config && config->data_plane == DATA_PLANE_GATE;
	bool routed = procfs_any("ip_mr_vif", is_ours, &found) ||
		      procfs_any("ip6_mr_vif", is_ours, &found);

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
	else if (procfs_any("raw", is_foreign_pim_socket, NULL) ||
		 procfs_any("raw6", is_foreign_pim_socket, NULL))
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
			found_warning(
				findings, "rp_filter", "set net.ipv4.conf.INTERFACE.rp_filter to 2",
				"strict on %s: the host drops Register-Stops, and data for its "
				"own programs or for gate mode, that come by another way than "
				"the route back",
				name);
			return;
		}
	}
	found_ok(findings, "rp_filter", "not strict");
}

static void check_netfilter(struct findings *findings, const struct config *config)
{
	static const char *const texts[] = {
		[NETFILTER_UNREAD] =
			"not all rules could be read, and any for multicast are bypassed",
		[NETFILTER_DROPS] =
			"forwarded packets are dropped by default, but multicast bypasses that",
		[NETFILTER_CONTROL] =
			"a rule drops IGMP or PIM, but pimlatch reads those before it",
		[NETFILTER_GROUPS] =
			"a rule names multicast groups, but what pimlatch forwards bypasses it",
	};

	if (config && config->data_plane == DATA_PLANE_GATE)
		return;

	struct netfilter_finding found = netfilter_examine(NETFILTER_PATIENCE);

	if (found.result)
		found_warning(findings, "netfilter",
			      "say what may pass with allow-groups, deny-groups and "
			      "allow-neighbors, or set `data-plane: gate`",
			      "%s (%s)", texts[found.result], found.place);
	else
		found_ok(findings, "netfilter",
			 "no rule names multicast that pimlatch would forward");
}

static void check_interface(struct findings *findings, const struct config *config,
			    const struct interface_config *entry,
			    const struct interfaces *interfaces,
			    const struct known_interface *known)
{
	const char *name = known->interface.name;
	const struct addr *missing = NULL;
	bool usable = false;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		struct link_status status =
			addresses_link_status(interfaces, known, family, config, entry);

		if (!entry->families[family])
			continue;
		usable |= !addr_is_none(&status.address);
		if (addr_is_none(&status.address) && !addr_is_none(&entry->address[family]))
			missing = &entry->address[family];
	}
	if (known->interface.framing == FRAMING_OTHER)
		finding_add(findings, config_is_pattern(entry) ? VERDICT_WARNING : VERDICT_PROBLEM,
			    "interface", FRAMING_REMEDY,
			    "%s is neither Ethernet nor a point-to-point IP link", name);
	else if (!known->interface.up)
		found_problem(findings, "interface", "bring it up, and check its cable",
			      "%s is down", name);
	else if (missing)
		found_problem(findings, "interface", "add it, or correct `address` in the config",
			      "%s does not have the address %s", name, addr_text(missing));
	else if (!usable)
		found_problem(findings, "interface", "give it an IPv4 or a link-local IPv6 address",
			      "%s has no address", name);
	else
		found_ok(findings, "interface", "%s is up, with MTU %u", name,
			 known->interface.mtu);
	/* Whether it is trusted shows only on the physical function. */
	if (driver_is_virtual_function(&interfaces_lowest(interfaces, known)->interface))
		found_warning(
			findings, "sr-iov",
			"on its host, run `ip link set PF vf N trust on`, if that is not done",
			"%s is on a virtual function, which gets all multicast only if it is "
			"trusted",
			name);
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
			check_interface(findings, config, entry, interfaces, known);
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
	check_netfilter(findings, config);
	if (config)
		check_interfaces(findings, config, interfaces);
}
