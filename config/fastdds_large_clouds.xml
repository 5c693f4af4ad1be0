<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS sends through 512 KB of shared memory, so a larger cloud overwrites itself and a
     best-effort one is lost. Name this file in FASTRTPS_DEFAULT_PROFILES_FILE, for both the driver
     and the node (from Kilted on: FASTDDS_DEFAULT_PROFILES_FILE).
     Each process then takes 32 MB of /dev/shm. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
      <port_queue_capacity>2048</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_clouds" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>shared_memory</transport_id>
        <transport_id>udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
