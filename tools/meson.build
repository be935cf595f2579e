libmount = dependency('mount', version: '>=2.33', include_type: 'system')
libblkid = dependency('blkid', version: '>=2.33', include_type: 'system')

# What both programs need to read a command line and to answer it.
command_line = files('arguments/arguments.c', 'output/message.c', 'arguments/suggestion.c', 'output/text.c')

phfs = executable('phfs', command_line,
  files(
    'output/json.c',
    'phfs/images/blank.c',
    'phfs/images/browse.c',
    'phfs/images/holder.c',
    'phfs/images/image.c',
    'phfs/images/mount_table.c',
    'phfs/images/named_paths.c',
    'phfs/images/origin.c',
    'phfs/images/rehearsal.c',
    'phfs/images/selection.c',
    'phfs/images/signatures.c',
    'phfs/images/source.c',
    'phfs/images/transfer_report.c',
    'phfs/main.c',
    'phfs/mounting/daemon.c',
    'phfs/mounting/detach.c',
    'phfs/mounting/inherited.c',
    'phfs/mounting/live.c',
    'phfs/mounting/mount_options.c',
    'phfs/mounting/remount.c',
    'phfs/verbs/cat.c',
    'phfs/verbs/compact.c',
    'phfs/verbs/compression.c',
    'phfs/verbs/export.c',
    'phfs/verbs/fsck.c',
    'phfs/verbs/import.c',
    'phfs/verbs/info.c',
    'phfs/verbs/loading.c',
    'phfs/verbs/ls.c',
    'phfs/verbs/mkfs.c',
    'phfs/verbs/mkfs_operands.c',
    'phfs/verbs/mount.c',
    'phfs/verbs/plan.c',
    'phfs/verbs/stat.c',
    'phfs/verbs/umount.c',
  ),
  c_args: strict, dependencies: [server, transfer, libmount, libblkid], install: true)

subdir('lab')
phfs_lab = executable('phfs-lab', command_line,
  files('lab/command.c', 'lab/main.c'),
  c_args: [strict, '-DPROGRAM="phfs-lab"'], dependencies: lab, install: true)

# mkfs(8) and fsck(8) find their helpers through PATH, but mount(8) and umount(8) look only in
# /sbin. So a system-wide installation links them there too, even from /usr/local.
fs = import('fs')
prefix = get_option('prefix')
helper_directories = {}
if get_option('helperdir') != 'auto'
  helper_directories += {get_option('helperdir'): prefix / get_option('bindir')}
elif prefix in ['/usr', '/usr/local']
  helper_directories += fs.is_symlink('/sbin') \
    ? {'/usr/sbin': '../..' + prefix / get_option('bindir')} \
    : {'/sbin': '..' + prefix / get_option('bindir')}
endif
is_flat = not (get_option('sbindir') + get_option('bindir')).contains('/')
helper_directories += {
  prefix / get_option('sbindir'): (is_flat ? '..' : prefix) / get_option('bindir')}

# The mount table gives the type as fuse.phfs, and fstab may.
foreach directory, bindir : helper_directories
  foreach name : ['mkfs', 'fsck', 'fsck.fuse', 'mount', 'mount.fuse', 'umount', 'umount.fuse']
    install_symlink(name + '.phfs', pointing_to: bindir / 'phfs', install_dir: directory)
  endforeach
endforeach
