install_man('phfs.1', 'phfs-lab.1', 'fsck.phfs.8', 'mkfs.phfs.8', 'mount.phfs.8', 'umount.phfs.8')
foreach verb : ['fsck', 'mount', 'umount']
  install_symlink(verb + '.fuse.phfs.8', pointing_to: verb + '.phfs.8',
    install_dir: get_option('mandir') / 'man8')
endforeach
