libmount = dependency('mount', version: '>=2.33', include_type: 'system')
libblkid = dependency('blkid', version: '>=2.33', include_type: 'system')

# What both programs need to read a command line and to answer it.
command_line = files('phfs/arguments.c', 'phfs/message.c', 'phfs/suggestion.c', 'phfs/text.c')

phfs = executable('phfs', command_line,
  files(
    'phfs/blank.c',
    'phfs/browse.c',
    'phfs/cat.c',
    'phfs/compact.c',
    'phfs/daemon.c',
    'phfs/detach.c',
    'phfs/export.c',
    'phfs/fsck.c',
    'phfs/holder.c',
    'phfs/image.c',
    'phfs/import.c',
    'phfs/info.c',
    'phfs/json.c',
    'phfs/live.c',
    'phfs/ls.c',
    'phfs/main.c',
    'phfs/mkfs.c',
    'phfs/mount.c',
    'phfs/mount_options.c',
    'phfs/mount_table.c',
    'phfs/plan.c',
    'phfs/remount.c',
    'phfs/signatures.c',
    'phfs/source.c',
    'phfs/stat.c',
    'phfs/tally.c',
    'phfs/umount.c',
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
