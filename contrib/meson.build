completions = get_option('datadir') / 'bash-completion/completions'
install_data('completion.bash', rename: 'phfs', install_dir: completions)
foreach name : ['phfs-lab', 'mkfs.phfs', 'fsck.phfs', 'mount.phfs', 'umount.phfs']
  install_symlink(name, pointing_to: 'phfs', install_dir: completions)
endforeach

install_data('magic', install_dir: get_option('datadir') / 'phfs')
install_data('fstab', 'systemd/srv-data.automount', 'systemd/srv-data.mount',
  'systemd/srv-tiles.mount', install_dir: documents / 'examples')
